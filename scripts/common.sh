# Shell functions shared by the scripts in this folder.

# Install the Debian packages that are missing, as root or through sudo.
apt_install() {
    local package missing=() sudo=()
    if ! command -v apt-get >/dev/null; then
        echo "setup: this script needs Debian 12 or 13; see docs/install.md for other systems" >&2
        return 1
    fi
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" != 0 ]; then
        if ! command -v sudo >/dev/null; then
            echo "setup: no sudo here; as root, run: apt-get install ${missing[*]}" >&2
            return 1
        fi
        sudo=(sudo)
    fi
    echo "setup: installing Debian packages: ${missing[*]}"
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Show Debian's complex petsc4py and slepc4py to the virtual environment $1.
link_debian_petsc() {
    local site
    site=$("$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    for root in /usr/lib/petscdir /usr/lib/slepcdir; do
        find "$root" -type d -path '*-complex/lib/python3*/dist-packages' | sort -V | tail -n 1
    done > "$site/complex-petsc.pth"
}

# Open MPI refuses to run as root, which is what containers are.
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
