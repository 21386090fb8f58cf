"""Build the C kernel. It is optional: where it cannot be compiled, the install goes on with numpy."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "codes._native",
            sources=sorted(glob("codes/native/*.c")),
            depends=sorted(glob("codes/native/*.h")),
            extra_compile_args=["-O3", "-std=gnu11", "-fvisibility=hidden"],
            py_limited_api=True,
            optional=True,
        )
    ],
    include_package_data=False,  # The C sources belong in the sdist only.
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
