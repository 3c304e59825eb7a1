#!/usr/bin/env bash
# Runs in the guest, from a copy of the kernel's mm selftests in a directory that is named for one.
# The kernel's run_vmtests.sh does all that it would, but starts only that one, each time that it would.
cd "$(dirname "$0")" || exit
NAME=${PWD##*/} started=0

is_chosen() {
    local pattern=" \\./(${NAME/#hmm-tests/test_hmm})(_64|\\.sh)? "
    [[ " $* " =~ $pattern ]]
}

# It would take the host's, which cannot work on a root that is not its owner's.
sudo() { is_chosen "$@" && setpriv --reuid "$(id -u "$2")" --regid "$(id -g "$2")" --clear-groups "${@:3}"; }

# It mentions some runs that it leaves out only in comments.
skipped() { if is_chosen "$@"; then echo "ok $((++started)) $* # SKIP"; fi; }

# It calls this once it has defined its functions.
choose() {
    eval "kernels_$(declare -f run_test)"
    # shellcheck disable=SC2317 # it calls this one too
    run_test() {
        is_chosen "$@" || return 0
        # shellcheck disable=SC2034 # it numbers its results by this
        count_total=$((started++))
        kernels_run_test "$@"
    }
}

finish() {
    local program=./$NAME
    [ -e "$program" ] || program+=_64
    ((started)) || CATEGORY=other run_test "$program"
    echo "1..$started"
}

# The guest is thrown away, so the destructive ones run too.
# shellcheck disable=SC1090,SC2016 # the script is the kernel's
. <(sed -E -e '/^echo "TAP version/i choose' -e '/^echo "SUMMARY/d' -e 's/^echo "1\.\..*/finish/' \
    -e 's/echo "(# SKIP|\[SKIP\]) (\.[^"]*)".*/skipped \2/' run_vmtests.sh) -d
