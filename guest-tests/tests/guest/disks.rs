//! Nothing that a guest writes to a disk is lost, and no image is destroyed.

use toleo_guest_tests::Home;

const RUN: &str = "toleo run -q --mode off --timeout 600";

#[test]
fn a_full_host_fails_the_run_and_names_the_file() {
    let home = Home::create();
    let fill = "sh -c 'yes | head -c 8M >/dev/vda'";
    let swap_out = "sh -c 'head -c 50M /dev/urandom >/dev/shm/a; echo 50M >/sys/fs/cgroup/memory.reclaim; true'";
    let map = r#"perl -e 'open F, "+<", "small/disk"; $at = syscall 9, 0, 8 << 20, 3, 1, fileno F, 0;
        open R, "/dev/urandom"; syscall 0, fileno R, $at, 8 << 20'"#;
    for (run, named) in [
        (format!("--disk small/disk -- {fill}"), "--disk: cannot write small/disk (No space"),
        (format!("--disk small/image,qcow2 -- {fill}"), "cannot write small/image (No space"),
        (
            format!("--swap 64M -- {swap_out}"),
            "small (No space left on device): make room there, or set TMPDIR",
        ),
        (format!("--share small -- {map}"), "--share: cannot write to"),
    ] {
        let script = format!(
            "mount -t tmpfs -o size=2M none small
            truncate -s 16M small/disk; qemu-img create -q -f qcow2 small/image 16M
            TMPDIR=$PWD/small {RUN} {run}"
        );
        home.write("script", script);
        let (code, said) = home.shell("mkdir -p small; unshare -rm sh -e script");
        assert!(code == 125 && said.contains(named), "{run}: {code}: {said}");
    }
}

#[test]
fn a_qcow2_chain_keeps_what_was_written_though_qemu_is_killed_at_the_end() {
    let script = format!(
        "mkdir images; yes base | head -c 1M >images/base || true; cp images/base before
        qemu-img create -q -f qcow2 -o compat=0.10 -b base -F raw images/middle
        qemu-img create -q -f qcow2 -o lazy_refcounts=on -b middle -F qcow2 images/top 4M
        {RUN} --disk images/top,qcow2 --disk images/middle,qcow2,ro -- sh -c '
            cat /sys/block/vd[ab]/size; head -n 1 /dev/vda
            echo kept | dd of=/dev/vda bs=512 seek=4096 conv=sync oflag=direct status=none'
        qemu-img check -q images/top; cmp before images/base
        qemu-img convert images/top flat; tail -c 2M flat | tr -d '\\0'"
    );
    assert_eq!(Home::create().shell(&script), (0, "8192\n2048\nbase\nkept\n".to_owned()));
}

#[test]
fn what_a_guest_wrote_never_chooses_the_format() {
    let script = format!(
        "qemu-img create -q -f qcow2 image 64M; truncate -s 1M disk
        {RUN} --reboots 1 --disk disk -- sh -c 'cat /sys/block/vda/size
            cmp -s -n 4 image /dev/vda || {{ cat image >/dev/vda; sync; echo b >/proc/sysrq-trigger; sleep 60; }}' | tail -n 1
        {RUN} --disk disk -- true 2>/dev/null || echo $?
        {RUN} --disk disk,raw -- cat /sys/block/vda/size"
    );
    assert_eq!(Home::create().shell(&script), (0, "2048\n2\n2048\n".to_owned()));
}

#[test]
fn a_disk_that_would_come_to_harm_is_refused_and_left_as_it_is() {
    let home = Home::create();
    let made = home.shell(
        "for format in qcow2 qcow qed vmdk vdi vhdx vpc parallels; do qemu-img create -q -f $format $format 1M; done
        qemu-img create -q -f vpc -o subformat=fixed fixed 1M
        qemu-img create -q -f qcow2 -o data_file=data split 1M
        qemu-img create -q -f qcow2 -u -b missing -F raw orphan 1M
        qemu-img create -q -f qcow2 -b qcow2 -F qcow2 top
        qemu-img create -q -f qcow2 -u -b itself -F qcow2 circle 1M; mv circle itself
        head -c 40 qcow2 >cut; truncate -s 1000 odd; gzip -k odd; truncate -s 1K odd.gz plain
        sums=$(cksum *); echo \"$sums\" >.sums",
    );
    assert_eq!(made, (0, String::new()));
    for (disk, why) in [
        ("qcow2", "add ,qcow2"),
        ("qcow2,ro", "add ,raw"),
        ("qcow", "qcow format"),
        ("qed", "QED"),
        ("vmdk", "VMDK"),
        ("vdi", "VDI"),
        ("vhdx", "VHDX"),
        ("vpc", "VHD"),
        ("fixed", "VHD"),
        ("parallels", "Parallels"),
        ("odd.gz", "gzip"),
        ("odd", "has 1000 bytes"),
        ("odd,raw", "truncate --size %512"),
        ("plain,qcow2", "is no qcow2 image"),
        ("plain,vmdk", "After the path may come"),
        ("cut,qcow2", "damaged"),
        ("split,qcow2", "in another file"),
        ("orphan,qcow2", "orphan has a backing file: missing cannot be opened"),
        ("itself,qcow2,ro", "more than 16 files"),
        ("top,qcow2 --console qcow2", "a backing file of --disk"),
    ] {
        let (code, said) = home.toleo(&format!("run --disk {disk} -- true"));
        assert!(code == 2 && said.contains(why), "{disk}: {said}");
    }
    assert_eq!(home.shell("cksum * | diff - .sums"), (0, String::new()));
}

#[test]
fn a_disk_that_another_guest_has_is_refused_unless_both_only_read() {
    let script = format!(
        "truncate -s 1M written; echo odd >read; mkfifo in out
        {RUN} --disk written --disk read,ro -- sh -c 'echo; cat' <in >out &
        exec 3>in; read <out
        for disk in written written,ro; do {RUN} --disk $disk -- true 2>&1 || echo $?; done
        {RUN} --disk read,ro -- head -n 1 /dev/vda
        exec 3>&-; wait $!; cat read"
    );
    let refusal = "toleo: --disk: written is in use by another guest or program: end that, or take a copy\n2\n";
    assert_eq!(Home::create().shell(&script), (0, format!("{refusal}{refusal}odd\nodd\n")));
}
