//! One function of the kernel's, or of a module's.

pub(crate) struct Function {
    pub(crate) name: Vec<u8>,
    pub(crate) start: u64,
    pub(crate) size: u64,
    pub(crate) module: Option<Vec<u8>>,
}

/// A guest's bytes must not steer the user's terminal.
fn printable(bytes: &[u8]) -> String {
    bytes.iter().map(|&it| if it.is_ascii_graphic() { it.into() } else { '?' }).collect()
}

impl Function {
    /// An address in it, as the kernel would print that, but with Rust's names made readable.
    pub(crate) fn place(&self, address: u64) -> String {
        let name = printable(&self.name);
        let name = format!("{:#}", rustc_demangle::demangle(&name)).replace(char::is_control, "?");
        let module = self.module.as_deref().map(|it| format!(" [{}]", printable(it)));
        let (offset, size) = (address - self.start, self.size);
        format!("{name}+{offset:#x}/{size:#x}{}", module.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_demangled_and_cannot_steer_a_terminal() {
        let place = |name: &[u8], module: &[u8]| {
            let (name, module) = (name.to_vec(), Some(module.to_vec()));
            Function { name, start: 16, size: 64, module }.place(20)
        };
        assert_eq!(place(b"_RNvCs1_5toleo5probe", b"toleo"), "toleo::probe+0x4/0x40 [toleo]");
        assert_eq!(place(b"a\x1b[2J\n", b"\xff\r"), "a?[2J?+0x4/0x40 [??]");
    }
}
