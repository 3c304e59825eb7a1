//! What a load needs to know of a key-value store.

/// A store's program and its wire format.
pub trait Protocol {
    const PROGRAM: &str;
    const ARGUMENTS: &[&str];
    /// A request that does nothing, and its reply, which mark the end of a batch.
    const PING: (&[u8], &[u8]);
    /// The reply to a write.
    const STORED: &[u8];
    /// A request whose reply has the number of keys.
    const COUNT: &[u8];

    fn set(request: &mut Vec<u8>, key: &str, value: &[u8]);

    fn get(request: &mut Vec<u8>, key: &str);

    /// Appends the reply that a read of `key` must get.
    fn got(reply: &mut Vec<u8>, key: &str, value: Option<&[u8]>);

    /// Finds the number in the reply to [`COUNT`](Self::COUNT).
    fn parse_count(reply: &str) -> Option<usize>;
}
