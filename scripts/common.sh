# shellcheck shell=bash disable=SC2034
# What the scripts share. Sourced, not run.

set -euo pipefail

top=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
built=$(realpath -m "${CARGO_TARGET_DIR:-$top/target}/release")
# Downloads and what is built from them.
cache=${R266_CACHE:-$top/.cache}
venv=$cache/venv
# Of the Rust that builds for other targets.
cross_release=1.94

fail() {
    echo "$0: $*" >&2
    exit 1
}

step() {
    printf '\n== [%d:%02d] %s\n' $((SECONDS / 60)) $((SECONDS % 60)) "$*" >&2
}

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=()
    command -v dpkg-query >/dev/null || fail "this script installs Debian packages; for other systems, see docs/c-api.md"
    for package; do
        [[ $(dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null) == *'ok installed'* ]] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    step "Installing ${missing[*]}"
    as_root apt-get update -qq || echo "apt-get update failed; trying with the package lists at hand" >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# The Debian archive that apt is set to use.
debian_mirror() {
    if [ -n "${R266_DEBIAN_MIRROR:-}" ]; then
        echo "$R266_DEBIAN_MIRROR"
        return
    fi
    # shellcheck disable=SC2016
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p | grep . ||
        fail "apt knows no Debian archive; run apt-get update, or set R266_DEBIAN_MIRROR"
}

# Arguments are further packages.
# shellcheck disable=SC2120
need_build_packages() {
    command -v cargo >/dev/null || fail "cargo is not on the PATH; install Rust first"
    need_packages build-essential pkg-config libgstreamer1.0-dev libgstreamer-plugins-base1.0-dev \
        gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good gstreamer1.0-libav "$@"
}

# Installs conda-forge's Rust in the folder $1, with the libraries of the targets that follow.
need_cross_rust() {
    local root=$1 target libraries=()
    [ ! -e "$root/.complete" ] || return 0
    command -v micromamba >/dev/null || fail "micromamba is not on the PATH; it installs Rust for ${*:2}"
    step "Setting up Rust $cross_release in $root"
    rm -rf "$root"
    for target in "${@:2}"; do libraries+=("rust-std-$target=$cross_release"); done
    micromamba create --quiet --yes --prefix "$root" --channel conda-forge "rust=$cross_release" "${libraries[@]}" >&2
    touch "$root/.complete"
}

# Leaves the command, the library and the plugin in $built.
build_release() {
    need_build_packages
    step "Building"
    (cd "$top" && cargo build --locked --release)
}

# GStreamer loads every library in a plugin folder and below it, so the plugin gets a folder to itself.
use_built_plugin() {
    mkdir -p "$built/../plugin"
    ln -sf "$built/libgstr266.so" "$built/../plugin/"
    export GST_PLUGIN_PATH=$built/../plugin
}

# A Python environment with the linters, the farm and the FFmpeg that judges our streams.
need_python() {
    need_packages python3 python3-venv
    [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r "$top/scripts/requirements.txt" "$top/farm"
}

venv_ffmpeg() {
    "$venv/bin/python" -c 'import imageio_ffmpeg; print(imageio_ffmpeg.get_ffmpeg_exe())'
}
