//! Roots that are not a distribution's, and programs with privileges.

use toleo_guest_tests::Home;

const RUN: &str = "toleo run -q --mode off --timeout 600";
/// `take PROGRAM...` copies programs and their libraries into `tree`.
const TAKE: &str = r#"mkdir -p tree
    take() { for it; do cp -L --parents $it $(ldd $it | grep -o '/[^ ]*') tree; done; }
"#;

#[test]
fn a_root_may_have_anything_where_the_guest_needs_a_directory_and_no_shell() {
    for oddities in [
        "mkdir -p var/run; ln -s /var/run run; ln -s /gone/etc etc; ln -s ../../nowhere tmp; touch proc; ln -s dev dev",
        "ln -s dev/shm run; mkdir -p etc/hosts; mkfifo etc/resolv.conf; ln -s /a sys; ln -s /b/c a; ln -s /usr/lib lib",
    ] {
        let script = format!(
            r#"mkdir tree shared; (cd tree; {oddities}); before=$(find tree -printf '%p %y %l\n')
            echo 'numactl --hardware >/dev/null && modprobe hwpoison_inject && toleoctl --help >/dev/null &&
                read line </etc/hosts && echo "$line" >"$SHARED/out"' |
                SHARED=$PWD/shared {RUN} --net --root tree --share shared
            cat shared/out; [ "$before" = "$(find tree -printf '%p %y %l\n')" ]"#
        );
        assert_eq!(Home::create().shell(&script), (0, "10.0.2.2 host\n".to_owned()), "{oddities}");
    }
}

#[test]
fn in_a_root_that_a_user_owns_set_user_id_means_root() {
    let script = format!(
        r#"{TAKE} take /usr/bin/id /usr/bin/setpriv; [ $UID != 0 ] || chown -R 1500 tree
        chmod u+s tree/usr/bin/id
        {RUN} --root tree -- /usr/bin/setpriv --reuid 7 /usr/bin/id -u"#
    );
    assert_eq!(Home::create().shell(&script), (0, "0\n".to_owned()));
}

#[test]
fn a_user_has_a_programs_capabilities_and_can_ping() {
    let home = Home::create();
    // Version 2 of the attribute, with CAP_NET_RAW permitted and effective.
    let script = format!(
        r#"{TAKE} take /usr/bin/grep /usr/bin/setpriv; chmod -R a+rX .
        perl -e '@it = (shift, "security.capability", pack "V5", 0x2000001, 1 << 13);
            syscall(188, @it, 20, 0) == 0 or die $!' tree/usr/bin/grep
        user='/usr/bin/setpriv --reuid 7 --regid 7 --clear-groups'
        {RUN} --root tree -- $user /usr/bin/grep CapEff /proc/self/status
        {RUN} -- $user sh -ec 'tree/usr/bin/grep CapEff /proc/self/status; grep CapEff /proc/self/status
            perl -e "socket S, 2, 2, 1 or die"'"#
    );
    home.write("script", script);
    let wanted = ["2000", "2000", "0"].map(|mask| format!("CapEff:\t{mask:0>16}\n")).concat();
    assert_eq!(home.shell("unshare -r bash -e script"), (0, wanted));
}
