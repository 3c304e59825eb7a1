//! A second driver, in user space, through VFIO. It shares no definition with the device: every
//! number is from `docs/registers.md`. It needs `--iommu --driver none --llc 256K --dynamic 1M`.

use std::path::PathBuf;
use std::sync::Arc;

use toleo_guest_tests::processes::wait_until;
use vfio_ioctls::{VfioContainer, VfioDevice};
use vmm_sys_util::eventfd::{EFD_NONBLOCK, EventFd};

use crate::host::{Watch, ask, set};
use crate::region::{Region, empty_cache};
use crate::scenario::Scenario;
use crate::sys::Mapping;

pub const SCENARIOS: &[Scenario] = &[
    ("vfio_registers", registers),
    ("vfio_mailbox", mailbox),
    ("vfio_interrupt", interrupt),
    ("vfio_downgrades", downgrades),
    ("vfio_reset", reset),
];

const REGISTERS: u32 = 0;
const SHARED: u32 = 2;
const CONFIG: u32 = 7;

const DEVICE: u64 = 0x1_0000;
const MAILBOX: u64 = 0x1_0100;
const MMRS: u64 = 0x2_0000;
const STATUS: u64 = MMRS + 0x10;
const WATERMARKS: u64 = MMRS + 0x60;
const EXCESS: u64 = MMRS + 0x68;
const UPDATES: u64 = MMRS + 0x128;
const DYNAMIC: u64 = 1 << 20;

struct Driver(VfioDevice);

impl Driver {
    /// Opening a VFIO device resets it.
    fn open() -> Self {
        let is_cxl_memory =
            |path: &PathBuf| std::fs::read_to_string(path.join("class")).unwrap() == "0x050210\n";
        let path = std::fs::read_dir("/sys/bus/pci/devices")
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .find(is_cxl_memory)
            .unwrap();
        if !path.join("driver").exists() {
            set(path.join("driver_override").to_str().unwrap(), "vfio-pci");
            set("/sys/bus/pci/drivers_probe", path.file_name().unwrap().to_str().unwrap());
        }
        let device =
            VfioDevice::new(&path, Arc::new(VfioContainer::new(None).unwrap()), true).unwrap();
        // Memory space and bus master.
        device.region_write(CONFIG, &[0b110], 4);
        Self(device)
    }

    fn read_in(&self, region: u32, offset: u64) -> u64 {
        let mut bytes = [0; 8];
        self.0.region_read(region, &mut bytes, offset);
        u64::from_le_bytes(bytes)
    }

    fn read(&self, offset: u64) -> u64 {
        self.read_in(REGISTERS, offset)
    }

    fn write(&self, offset: u64, value: u64) {
        self.0.region_write(REGISTERS, &value.to_le_bytes(), offset);
    }

    /// The return code and the output of a command that claims to have `length` bytes of input.
    fn command(&self, opcode: u64, input: &[u8], length: usize) -> (u64, Vec<u8>) {
        self.0.region_write(REGISTERS, input, MAILBOX + 0x20);
        self.write(MAILBOX + 8, opcode | (length as u64) << 16);
        self.0.region_write(REGISTERS, &[1, 0, 0, 0], MAILBOX + 4);
        wait_until("the mailbox", || self.read(MAILBOX) >> 32 == 0);
        let mut output = vec![0; (self.read(MAILBOX + 8) >> 16) as usize];
        self.0.region_read(REGISTERS, &mut output, MAILBOX + 0x20);
        (self.read(MAILBOX + 0x10) >> 32, output)
    }

    /// Checks every word of a block: its value, and which bits a write of all ones changes.
    /// A word that is not listed is zero and read-only.
    fn check_block(
        &self,
        region: u32,
        block: std::ops::Range<u64>,
        skip: impl Fn(u64) -> bool,
        words: &[(u64, u64, u64)],
    ) {
        for offset in block.clone().step_by(8).filter(|offset| !skip(offset - block.start)) {
            let (_, value, writable) = words
                .iter()
                .copied()
                .find(|word| word.0 == offset - block.start)
                .unwrap_or_default();
            assert_eq!(self.read_in(region, offset), value, "at {offset:#x}");
            for (written, expected) in
                [(u64::MAX, value | writable), (0, value & !writable), (value, value)]
            {
                self.0.region_write(region, &written.to_le_bytes(), offset);
                assert_eq!(
                    self.read_in(region, offset),
                    expected,
                    "at {offset:#x} after {written:#x}"
                );
            }
        }
    }
}

fn registers(_: &[usize]) {
    let driver = Driver::open();
    assert_eq!(
        [REGISTERS, SHARED, CONFIG].map(|region| driver.0.get_region_size(region)),
        [0x4_0000, 0x1_0000, 0x1000]
    );
    assert_eq!(
        (driver.read_in(CONFIG, 0) as u32, driver.read_in(CONFIG, 8) as u32),
        (0x701e_1234, 0x0502_1001)
    );
    // Below 0x100, VFIO stands in for the device. Above, it lets only reads through.
    let extended: Vec<_> =
        (0x100..0x190).step_by(8).map(|offset| driver.read_in(CONFIG, offset)).collect();
    let cxl_device =
        [0x0381_1e98_1401_0023, 0x0002_0016_0000, 0, 0xa000_0003_0000_0012, 0, 0, 0, 0];
    let locator = [
        0x0240_1e98_1701_0023,
        0x100_0000_0008,
        0x0001_0300_0000_0000,
        0x0002_ff00_0000_0000,
        0,
        0,
    ];
    assert_eq!(
        extended,
        [&cxl_device[..], &locator, &[0x00c1_1234_1801_0023, 1, 0x1_1901_0003, 0]].concat()
    );

    let component = [
        (0x000, 0x0802_0002_0211_0001, 0),
        (0x008, 0x2001_0005, 0),
        (0x080, 0x1_cfff << 32, 0x1_cfff << 32),
        (0x088, 0x1_cfff, 0x1_cfff),
        (0x090, 0x7f, 0x7f),
        (0x200, 0, 3 << 32),
        (0x210, 0, !0xfff_ffff),
        (0x218, 0, !0xfff_ffff),
        // Bit 11 says that the commit in bit 9 failed, and bit 10 never says that it held.
        (0x220, 0, 0xf000_0000_0000_1bff),
        (0x228, 0, 0xffff_ffff),
    ];
    driver.check_block(REGISTERS, 0x1000..0x1240, |_| false, &component);

    let device = [
        (0x000, 0x3_0001_0000, 0),
        (0x010, 0x80_0001_0001, 0),
        (0x018, 8, 0),
        (0x020, 0x100_0001_0002, 0),
        (0x028, 0x820, 0),
        (0x030, 0x90_0001_4000, 0),
        (0x038, 8, 0),
        (0x090, 0x14, 0),
        (0x108, 0, 0x1f_ffff_ffff),
        (0x120, 0, u64::MAX),
        (0x918, 0, u64::MAX),
    ];
    assert_eq!(driver.read(MAILBOX), 11);
    driver.check_block(
        REGISTERS,
        DEVICE..DEVICE + 0x940,
        |offset| offset == 0x100 || (0x128..0x918).contains(&offset),
        &device,
    );

    let mmrs = [
        (0x00, 0x1_0001_1234, 0),
        (0x08, 0x1000, 0),
        (0x10, 1, 0),
        (0x18, 2, 0),
        (0x20, 80_172_722_832 + DYNAMIC, 0),
        (0x28, 6_841_405_681_664, 0),
        (0x30, DYNAMIC, 0),
        (0x38, DYNAMIC, 0),
        (0x50, u64::MAX, 0),
        // Neither all ones nor zero is a valid pair of marks.
        (0x60, 80 << 8 | 60, 0),
    ];
    let counts = [0x40, 0x48, 0x100, 0x108, 0x110, 0x120, 0x128];
    let downgrades = [0x80, 0x88, 0x90];
    driver.check_block(
        REGISTERS,
        MMRS..MMRS + 0x180,
        |offset| counts.contains(&offset) || downgrades.contains(&offset),
        &mmrs,
    );
    for offset in counts.iter().chain(&downgrades) {
        driver.write(MMRS + offset, u64::MAX);
        assert!(driver.read(MMRS + offset) < if counts.contains(offset) { 1 << 32 } else { 1 });
    }
}

fn mailbox(_: &[usize]) {
    let driver = Driver::open();
    let run = |opcode, input: &[u8]| driver.command(opcode, input, input.len());
    for (opcode, input, output) in [
        (0x0100, 1, 0x20),
        (0x0101, 6, 0),
        (0x0102, 0, 4),
        (0x0103, 4, 0),
        (0x0200, 0, 0x50),
        (0x0300, 0, 8),
        (0x0301, 8, 0),
        (0x0400, 0, 0x1c),
        (0x4000, 0, 0x43),
        (0x4100, 0, 0x20),
        (0x4200, 0, 0x12),
        (0x4201, 0, 0x10),
        (0x4202, 12, 0),
        (0xc000, 12, 4),
    ] {
        let (code, bytes) = run(opcode, &vec![0; input]);
        assert_eq!((code, bytes.len()), (0, output), "opcode {opcode:#x}");
        let wrong_length = if opcode == 0x0101 { 5 } else { input + 2 };
        assert_eq!(run(opcode, &vec![0; wrong_length]).0, 0x16, "opcode {opcode:#x}");
    }
    assert_eq!(
        [
            run(0x4102, &[0; 8]).0,
            run(0x0100, &[4]).0,
            run(0x0401, &[1; 24]).0,
            run(0x4202, &[1; 12]).0
        ],
        [3, 2, 0x17, 2]
    );
    assert_eq!(driver.command(0x4000, &[], 1 << 20).0, 0x16);

    run(0x0301, &(1_u64 << 60).to_le_bytes());
    assert_eq!(u64::from_le_bytes(run(0x0300, &[]).1.try_into().unwrap()) >> 40, 1 << 20);
}

fn interrupt(_: &[usize]) {
    let (driver, _region) = (Driver::open(), Region::uneven(Mapping::anonymous(512, 0)));
    let vector = EventFd::new(EFD_NONBLOCK).unwrap();
    driver.0.enable_msix(vec![&vector]).unwrap();
    assert_eq!((driver.read(STATUS), driver.read(EXCESS), vector.read().is_err()), (1, 0, true));
    driver.write(WATERMARKS, 2 << 8 | 1);
    wait_until("the interrupt", || vector.read().is_ok());
    assert!(driver.read(STATUS) == 3 && driver.read(EXCESS) > 0);
    driver.0.disable_msix().unwrap();
}

/// The trapped registers and the doorbell do the same, and both reach the engine.
fn downgrades(_: &[usize]) {
    let (driver, region) = (Driver::open(), Region::uneven(Mapping::anonymous(2, 0)));
    let watch = Watch::new(region.frames());
    let is_upgraded = |index: usize| {
        let input = [&watch.frames[index].0.to_le_bytes()[..], &[1, 0, 0, 0]].concat();
        driver.command(0xc000, &input, 12).1[0] == 1
            && driver.read_in(SHARED, 0x1000) == watch.frames[index].address() + 1
    };
    assert!(is_upgraded(0) && is_upgraded(1));
    driver.write(MMRS + 0x90, watch.frames[0].address());
    driver.0.region_write(SHARED, &(watch.frames[1].address() | 4).to_le_bytes(), 0);
    assert!(!is_upgraded(0) && !is_upgraded(1));
    assert_eq!(watch.rises(), [1, 1]);
    region.check();
}

/// The same content is written around each reset. The host checks that its ciphertext is new.
fn reset(_: &[usize]) {
    let (driver, region) = (Driver::open(), Region::new(1));
    let word = &region.mapping.words()[0];
    for _ in 0..4 {
        word.store(region.expected(0), std::sync::atomic::Ordering::Relaxed);
        empty_cache();
        driver.write(WATERMARKS, 90 << 8 | 10);
        let updates = driver.read(UPDATES);
        ask("ciphertext", &region.frames());

        driver.0.reset();
        assert_eq!((driver.read(WATERMARKS), driver.read(STATUS)), (80 << 8 | 60, 1));
        assert!(driver.read(UPDATES) >= updates);
        region.check();
    }
    empty_cache();
    driver.read(STATUS);
    ask("flip", &region.frames());
    region.check();
}
