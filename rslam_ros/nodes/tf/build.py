"""Generate and compile tf2_msgs/TFMessage for the ROS wheels, which lack it.

The wheels carry rosidl's generators and every header, so a C++ compiler is all that is needed, not CMake.
Run as a script, with the folder that is to hold the Python package and the compiler's command.
"""

import importlib
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

_PREFIX = Path(sys.prefix)
_DEPENDENCIES = ("geometry_msgs", "std_msgs", "builtin_interfaces")
# Named one by one: the wheels register each twice, so `rosidl generate` refuses to run.
_GENERATORS = {
    "rosidl_generator_c": "GenerateC",
    "rosidl_generator_py": "GeneratePython",
    "rosidl_typesupport_c": "GenerateCTypesupport",
    "rosidl_typesupport_fastrtps_c": "GenerateFastRTPSCTypesupport",
    "rosidl_typesupport_introspection_c": "GenerateIntrospectionCTypesupport",
}
# What is compiled into a library of its own, and the libraries that it calls.
_LIBRARIES = {
    "rosidl_generator_c": ["rosidl_runtime_c", "rcutils"],
    "rosidl_typesupport_fastrtps_c": ["rosidl_typesupport_fastrtps_c", "fastcdr"],
    "rosidl_typesupport_introspection_c": ["rosidl_typesupport_introspection_c"],
}


def build(folder: Path, compiler: list[str]) -> None:
    package = folder / "tf2_msgs"
    (package / "msg").mkdir(parents=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        sources = _generate(Path(scratch))
        _compile(sources, package, compiler)
        for module in (sources["rosidl_generator_py"] / "msg").glob("*.py"):
            module.rename(package / "msg" / module.name)
    (package / "__init__.py").touch()


def _generate(scratch: Path) -> dict[str, Path]:
    """Each generator's output; they share file names, so each has a folder."""
    from rosidl_adapter.msg import convert_msg_to_idl
    from rosidl_generator_type_description.cli import HashTypeDescription

    os.environ["AMENT_PREFIX_PATH"] = str(_PREFIX)
    interface, definition = scratch / "tf2_msgs", Path("msg/TFMessage.msg")
    (interface / "msg").mkdir(parents=True)
    (interface / definition).write_text("geometry_msgs/TransformStamped[] transforms\n")
    convert_msg_to_idl(interface, "tf2_msgs", definition, interface / "msg")
    includes = [_PREFIX / "share" / name for name in _DEPENDENCIES]
    arguments = "tf2_msgs", [f"{interface}:{definition.with_suffix('.idl')}"], includes
    hashes = HashTypeDescription("hash").generate_type_hashes(*arguments, interface)
    outputs = {module: scratch / module / "tf2_msgs" for module in _GENERATORS}
    for module, name in _GENERATORS.items():
        generator = getattr(importlib.import_module(f"{module}.cli"), name)(module)
        generator.generate(*arguments, outputs[module], *([hashes] if module == "rosidl_generator_c" else []))
    return outputs


def _compile(sources: dict[str, Path], package: Path, compiler: list[str]) -> None:
    includes = [
        *(output.parent for output in sources.values()),
        _PREFIX / "include",
        *sorted((_PREFIX / "include").iterdir()),
        sysconfig.get_path("include"),
        np.get_include(),
    ]

    def link(name: str, files: list[Path], libraries: list[str]) -> None:
        command = [*compiler, "-shared", "-fPIC", "-w", *(f"-I{folder}" for folder in includes)]
        for file in files:
            command += ["-x", "c" if file.suffix == ".c" else "c++", str(file)]
        # ROS opens type supports by name, and finds only those that are loaded already: hence no-as-needed.
        command += ["-o", str(package / name), f"-Wl,-soname,{name},-rpath,$ORIGIN,--no-as-needed"]
        command += [f"-L{package}", f"-L{_PREFIX / 'lib'}", *(f"-l{library}" for library in libraries)]
        subprocess.run(command, check=True)

    built: list[str] = []
    for module, runtime in _LIBRARIES.items():
        files = sorted(sources[module].rglob("*.c*"))
        link(f"libtf2_msgs__{module}.so", files, [*built[:1], f"geometry_msgs__{module}", *runtime])
        built.append(f"tf2_msgs__{module}")
    bindings = sources["rosidl_generator_py"]
    link(
        "tf2_msgs_s__rosidl_typesupport_c.so",
        [
            bindings / "_tf2_msgs_s.ep.rosidl_typesupport_c.c",
            *(bindings / "msg").glob("*.c"),
            *sources["rosidl_typesupport_c"].rglob("*.cpp"),
        ],
        [*built, "geometry_msgs__rosidl_generator_py", "rosidl_typesupport_c"],
    )


if __name__ == "__main__":
    build(Path(sys.argv[1]), sys.argv[2:])
