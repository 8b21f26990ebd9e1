#!/usr/bin/env bash
# Makes FOLDER/python, which runs Debian's arm64 Python under QEMU, with FOLDER/packages on its path.
# It needs Debian but not root, and changes nothing outside FOLDER: packages are only unpacked.
set -euo pipefail
mkdir -p "$1"
folder=$(realpath "$1")

# unpack ARCHITECTURE PACKAGE...: the packages and all that they depend on, into FOLDER/ARCHITECTURE.
unpack() {
    local architecture=$1 state=$folder/apt
    shift
    mkdir -p "$state"/{lists,archives}/partial
    touch "$state/status"
    # Settings made with -c come last, so that the host's own hooks can be cleared.
    cat >"$state/settings" <<SETTINGS
APT::Architecture "$architecture";
#clear APT::Architectures;
APT::Architectures { "$architecture"; };
APT::Sandbox::User "$(id -un)";
#clear APT::Update;
Dir::State "$state";
Dir::State::status "$state/status";
Dir::Cache "$state";
Dir::Etc::SourceList "/dev/null";
Dir::Etc::SourceParts "$state/sources";
Acquire::Languages "none";
SETTINGS
    # Only Debian's own sources, since a third party's may lack the architecture.
    mkdir -p "$state/sources"
    cp /etc/apt/sources.list.d/debian.sources "$state/sources" 2>/dev/null ||
        cp /etc/apt/sources.list "$state/sources/debian.list"
    apt-get -qq -c "$state/settings" update
    apt-get -qq -c "$state/settings" install --download-only --no-install-recommends "$@"
    for package in "$state"/archives/*.deb; do
        dpkg-deb --extract "$package" "$folder/$architecture"
    done
    rm -r "$state"
}

host=$(dpkg --print-architecture)
unpack "$host" qemu-user-static
unpack arm64 python3 libstdc++6
# From Debian 13 on, packages count on this link being there.
[[ -e $folder/arm64/lib ]] || ln -s usr/lib "$folder/arm64/lib"

# The Cortex-A72 is the core of the Raspberry Pi 4. Numba has to be told, since LLVM looks in
# /proc/cpuinfo, which describes the host.
cat >"$folder/python" <<SCRIPT
#!/bin/sh
export PYTHONPATH="$folder/packages:\${PYTHONPATH:-}"
export PYTHONNOUSERSITE=1 QEMU_CPU=cortex-a72 NUMBA_CPU_NAME=cortex-a72 NUMBA_CPU_FEATURES=+neon
exec "$folder/$host/usr/bin/qemu-aarch64-static" -L "$folder/arm64" "$folder/arm64/usr/bin/python3" "\$@"
SCRIPT
chmod +x "$folder/python"
