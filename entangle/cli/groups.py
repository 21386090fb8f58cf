"""Every command, grouped by job, with the summary that `entangle --help` shows.

The summaries stand here so that the help loads no command. Each fits on one line of an 80-column terminal.
"""

GROUPS = {
    "Store and read files": {
        "init": "Make an array.",
        "put": "Store files and folders.",
        "get": "Restore files, also from a degraded array.",
        "cat": "Write a stored file to standard output.",
        "ls": "List the stored files.",
        "mount": "Show the files and snapshots as read-only folders.",
        "rm": "Remove files and folders.",
    },
    "Keep snapshots": {
        "sync": "Store what has changed in folders, and take a snapshot.",
        "snapshot": "Keep the files as they are now.",
        "snapshots": "List the snapshots.",
        "diff": "List what has changed since a snapshot.",
        "forget": "Drop snapshots, by name or by rules.",
    },
    "Check and repair": {
        "status": "Show the drives, the risk, and the next step.",
        "scrub": "Check the stored blocks, and repair the bad ones.",
        "smart": "Ask how the disks are doing, by their SMART counters.",
        "rebuild": "Rebuild lost drives, and catch up stale ones.",
        "compact": "Free the space of removed and replaced files.",
        "assemble": "Make the array's folder again from its drives.",
    },
    "Change an array": {
        "hardware": "Store or print the description of the array's hardware.",
        "grow": "Add drives, or raise the drive size.",
        "retire": "Take drives out of a pool.",
        "convert": "Move a striped array to another code, in place.",
        "close": "Close a partition array's chain, to survive any two failures.",
        "reopen": "Open a closed partition array, so that it takes files again.",
        "passphrase": "Change an encrypted array's passphrase.",
    },
    "Choose a code": {
        "patterns": "Count the sets of drives whose loss destroys data.",
        "reliability": "Give each code's probability of losing data.",
        "design": "Search for the best code for a number of drives.",
        "durability": "Work out how soon, and how much, a large system loses data.",
        "plan": "Find the cheapest code and placement that are safe enough.",
        "simulate": "Simulate failures and repairs in a data center.",
        "afr": "Measure drives' failure rates from Backblaze Drive Stats.",
    },
    "Experiment": {
        "demo": "Lose two drives of a temporary array, and recover everything.",
        "blocks": "List where a file's blocks and their parities lie.",
        "inject": "Break drives or blocks on purpose.",
        "experiment": "Break arrays in memory, and compare losses with the prediction.",
        "crosscheck": "Check formulas, models and decoded files against each other.",
        "reproduce": "Compute published results again, beside their claims.",
    },
}

SUMMARIES = {name: summary for group in GROUPS.values() for name, summary in group.items()}

_SHARED_MODULES = {
    "store_files": "put sync rm",
    "read_files": "get cat ls mount",
    "snapshots": "snapshot snapshots diff forget",
    "repair": "scrub rebuild compact assemble",
    "reshape": "grow retire convert close reopen passphrase",
    "faults": "blocks inject",
}
MODULES = {name: module for module, names in _SHARED_MODULES.items() for name in names.split()}
"""The module in `commands` that has each command, unless the command has one to itself."""
