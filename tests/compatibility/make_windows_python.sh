#!/usr/bin/env bash
# Makes FOLDER/python, which runs conda-forge's Windows Python under Wine.
# It needs micromamba, and Debian's packages wine, wine64 and binutils-mingw-w64-x86-64.
set -euo pipefail
mkdir -p "$1"
folder=$(realpath "$1")
for program in wine micromamba x86_64-w64-mingw32-ld; do
    command -v $program >/dev/null || { echo "make windows needs $program" >&2 && exit 1; }
done

# Python 3.12 crashes Wine 8.
micromamba create --quiet --yes --no-rc --root-prefix "$folder/mamba" --prefix "$folder/conda" \
    --platform win-64 --channel conda-forge python=3.11
rm -r "$folder/mamba"

# Extensions written in Rust get random numbers from a library that Wine 8 lacks.
echo 'EXPORTS ProcessPrng = advapi32.SystemFunction036' >"$folder/random.def"
x86_64-w64-mingw32-ld --shared --entry 0 -o "$folder/conda/bcryptprimitives.dll" "$folder/random.def"

# Dask's cluster waits for the clock to stand still, as it does between two ticks of Windows.
echo 'import time; fine = time.time; time.time = lambda fine=fine: round(fine(), 3)' \
    >"$folder/conda/Lib/site-packages/coarse_clock.pth"

# NumPy and LibRaw need Microsoft's own C and OpenMP runtimes, which come with the interpreter.
cat >"$folder/wine" <<SCRIPT
#!/bin/sh
export WINEPREFIX="$folder/prefix" WINEDEBUG=-all
export WINEDLLOVERRIDES="ucrtbase,vcomp140=n,b;mscoree=;mshtml="
export WINEPATH="Z:$folder/conda;Z:$folder/conda/Library/bin;Z:$folder/conda/Scripts"
export PYTHONNOUSERSITE=1 LC_ALL=C.UTF-8
exec wine "\$@"
SCRIPT
cat >"$folder/python" <<SCRIPT
#!/bin/sh
exec "$folder/wine" "$folder/conda/python.exe" "\$@"
SCRIPT
chmod +x "$folder/wine" "$folder/python"
"$folder/wine" wineboot --init
"$folder/wine" winecfg -v win10
