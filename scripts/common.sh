# Shell functions shared by the scripts in this folder.

is_installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

# Install the Debian packages that are missing, as root or through sudo.
apt_install() {
    local package missing=() sudo=()
    if ! command -v apt-get >/dev/null; then
        echo "setup: this script needs Debian 12 or 13; see docs/install.md for other systems" >&2
        return 1
    fi
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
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

# Install packages without starting their services, either now or at boot. Needs root, and each
# service must have the same name as its package.
apt_install_without_services() (
    local package missing=() policy=/usr/sbin/policy-rc.d
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    # Debian asks policy-rc.d before it starts a service. If the machine has one, leave it in place.
    if [ ! -e $policy ]; then
        trap "rm -f $policy" EXIT
        printf '#!/bin/sh\nexit 101\n' > $policy
        chmod +x $policy
    fi
    apt_install "${missing[@]}"
    for package in "${missing[@]}"; do
        [ ! -e "/etc/init.d/$package" ] || update-rc.d "$package" disable
    done
)

# Make Debian's petsc4py and slepc4py importable in the virtual environment $1.
# $2 chooses the build: complex (the default) or real.
link_debian_petsc() {
    local site root scalar=${2:-complex}
    site=$("$1/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    for root in /usr/lib/petscdir /usr/lib/slepcdir; do
        find "$root" -type d -path "*-$scalar/lib/python3*/dist-packages" | sort -V | tail -n 1
    done > "$site/$scalar-petsc.pth"
}

# A pip requirement for the major version of NumPy that Debian's petsc4py is compiled against.
debian_numpy() {
    /usr/bin/python3 -c 'import numpy; print("numpy==" + numpy.__version__.split(".")[0] + ".*")'
}

# Open MPI refuses to run as root, which is the usual user in a container.
if [ "$(id -u)" = 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
