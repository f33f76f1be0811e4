# Checks for the shell tests in this folder. The first failure ends the test.

passed=0

heading() { echo "== $1"; }

fail() {
    echo "FAILED: $1" >&2
    exit 1
}

# check WHAT COMMAND...
check() {
    "${@:2}" || fail "$1"
    echo "ok: $1"
    passed=$((passed + 1))
}

finish() { echo "$passed passed, 0 failed"; }
