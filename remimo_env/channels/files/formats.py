"""Tell a file's format from its name and its first bytes."""

import re
from pathlib import Path

HDF5 = "plain HDF5"
TEXT = "text"
# What a file of each name may be. MATLAB's v7.3 is HDF5, so those two go by each other's names.
_FORMATS = {
    ".npy": (".npy",),
    ".npz": (".npz",),
    ".mat": (".mat", HDF5),
    ".h5": (HDF5, ".mat"),
    ".hdf5": (HDF5, ".mat"),
    ".csv": (TEXT,),
    ".tsv": (TEXT,),
    ".txt": (TEXT,),
}
SUFFIXES = tuple(_FORMATS)
SAVED_AGAIN = "If several arrays were saved into one open file, stack them along a new axis, and save them once"
OCTAVE_REMEDY = "load it in Octave, and save it again with save -v7"

# Any program may write the text of a MAT header, so only the version and byte order at its end count.
_SIGNATURES = {
    rb"\x93NUMPY": ".npy",
    rb"PK(\x03\x04|\x05\x06)": ".npz",
    rb"\x89HDF": HDF5,
    rb"(?s).{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)": ".mat",
}
_NEVER_READ = {
    rb"\x80[\x02-\x05]": "a pickle, and those are never loaded; save the array with numpy.save",
    rb"\x1f\x8b": "a gzip file; unpack it, or in Octave save with -v7 in place of -zip",
    rb"\xd0\xcf\x11\xe0": "an Excel file; save it as CSV",
    rb"# Created by Octave.*\n# name: |# name: .*\n# type: ": f"in Octave's text format; {OCTAVE_REMEDY}",
    rb"Octave-1-[LB]": f"in Octave's binary format; {OCTAVE_REMEDY}",
    rb"version https://git-lfs": "a Git LFS pointer, and not the data; fetch that with git lfs pull",
    rb"(?i)(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<(!doctype html|html|head)": (
        "an HTML page, and not the data; download it again, from a link to the raw file"
    ),
}
_HEAD_BYTES = 512


def format_by_content(path: Path) -> str | None:
    """Return what a file is by its first bytes, if they say. Refuse one of a kind that is never read."""
    if path.is_dir():
        raise ValueError("it is a folder, not a file")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise ValueError("the file is empty")
    for signature, complaint in _NEVER_READ.items():
        if re.match(signature, head):
            raise ValueError(f"it is {complaint}")
    for signature, name in _SIGNATURES.items():
        if re.match(signature, head):
            return name
    return None


def file_format(path: Path) -> str:
    """Return ".npy", ".npz", ".mat", `HDF5` or `TEXT`, if a file's name and first bytes agree."""
    suffix = path.suffix.lower()
    found = format_by_content(path)
    if suffix == ".zip":
        raise ValueError("it is a zip archive; unpack it, and give the scenario's folder or the file that it holds")
    if suffix not in _FORMATS:
        raise ValueError(f"cannot read the file type {suffix!r}; use {', '.join(SUFFIXES)}")
    usual = _FORMATS[suffix][0]
    if found is None and usual in (TEXT, HDF5):  # Text has no signature, and that of HDF5 may follow a preamble.
        return usual
    if found is None:
        remedy = "; in MATLAB or Octave, save with -v7, or name a file of -ascii .txt" if suffix == ".mat" else ""
        raise ValueError(f"it is not a {suffix} file, or it is truncated{remedy}")
    if found not in _FORMATS[suffix]:
        looks = "zip archive, such as .npz or .xlsx" if found == ".npz" else f"{found} file"
        raise ValueError(f"it is named {suffix}, but it is a {looks}; rename or convert it")
    return found
