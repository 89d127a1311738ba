"""Sizes past which an input is refused before memory is taken. All are far above real use."""

from rslam_ros.core.errors import InputError

MIB = 1 << 20

# A SparseFrame indexes its cells with 16 bits.
FRAME_SIDE = 65_535
FRAME_CELLS = 32_000_000
FRAME_COUNT = 5_000_000
# Of a variable that is read whole: an axis, a calibration.
VECTOR_BYTES = 256 * MIB
VARIABLE_COUNT = 10_000
ARRAY_HEADER_BYTES = 10_000
STRUCT_DEPTH = 32
HDF5_CHUNK_BYTES = 512 * MIB
PORTS = 9
TEXT_BYTES = 128 * MIB
LINE_CHARACTERS = 65_536
YAML_BYTES = 4 * MIB
YAML_DEPTH = 32
# With every alias written out.
YAML_VALUES = 500_000


def check_frame_size(rows: int, columns: int) -> None:
    if max(rows, columns) > FRAME_SIDE or rows * columns > FRAME_CELLS:
        raise InputError(
            f"a frame of {rows} × {columns} cells is over the limit of {FRAME_SIDE:,} a side "
            f"and {FRAME_CELLS:,} in all"
        )


def check_variable_count(count: int, depth: int = 0) -> None:
    if count > VARIABLE_COUNT or depth > STRUCT_DEPTH:
        raise InputError(
            f"it is over the limit of {VARIABLE_COUNT:,} variables, in structs {STRUCT_DEPTH} deep"
        )


def check_bytes(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{what} takes {size / MIB:,.1f} MiB, over the limit of {limit // MIB:,} MiB")
