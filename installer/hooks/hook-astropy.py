"""In place of PyInstaller's own, which fails without Matplotlib. Only FITS files are read."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules, copy_metadata

PARTS = "io.fits", "units", "constants", "utils"
datas = collect_data_files("astropy", excludes=["**/tests"]) + copy_metadata("astropy")
hiddenimports = [
    name
    for part in PARTS
    for name in collect_submodules(f"astropy.{part}", lambda name: ".tests" not in name)
]
module_collection_mode = {"astropy.units.format": "pyz+py"}  # its parsers look for their tables
