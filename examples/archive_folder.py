"""Archive a folder, lose two drives, and get it all back: python archive_folder.py [FOLDER]"""

import sys
import tempfile
from pathlib import Path

import entangle
import entangle.lab

source = Path(sys.argv[1] if sys.argv[1:] else __file__).resolve()
source = source if source.is_dir() else source.parent

with tempfile.TemporaryDirectory() as scratch:
    # For real disks, pass drives=["/mnt/a/vault", "/mnt/b/vault", ...].
    array = entangle.create(Path(scratch, "vault"), code="closed:3")
    stored = array.put_files([source], exclude=["__pycache__"])
    print(f"stored {stored.stored} files, and skipped {len(stored.skipped)}")
    print(f"{entangle.lab.status(array).nines:.1f} nines over five years")

    array.inject("fail", ["D1", "P1"])
    compared = array.get(to=source.parent, verify=True)
    print(f"without D1 and P1, {compared.verified} files are equal and {len(compared.lost_files)} lost")

    array.rebuild()
    print(f"after a rebuild the array is {array.health().state}")
