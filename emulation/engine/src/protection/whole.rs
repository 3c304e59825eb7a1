//! Passes over all of memory: the first encryption, and the comparison at the end.

use toleo_abi::{LINE_SIZE, LINES_PER_PAGE, Pfn, set_bits};
use toleo_link::Request;

use super::run::Run;
use super::{Page, Protection};
use crate::{Cause, Step, Stop, Verification};

const MAX_LISTED_FRAMES: usize = 4096;

impl Protection {
    /// Encrypts what the boot left in RAM, under the first versions of its pages.
    pub(crate) fn seal_existing(&mut self) -> Result<(), Stop> {
        let mut written = Vec::new();
        for pfn in self.touched_frames()? {
            let lines = (0..LINES_PER_PAGE)
                .filter(|&i| self.image.ram().read(pfn.line(i)) != [0; LINE_SIZE]);
            let lines = lines.fold(0, |mask, i| mask | 1 << i);
            if lines != 0 {
                written.push((pfn, lines));
                self.use_page(pfn);
                self.probes.step(Step::Present(pfn));
                self.post(Request::Read(pfn))?;
            }
        }
        self.settle()?;
        for (pfn, lines) in written {
            self.page(pfn).valid |= lines;
            for line in set_bits(lines).map(|i| pfn.line(i)) {
                let version = self.page(pfn).stealth(line);
                self.image.seal_soon(Run::of(line, version));
            }
        }
        self.image.finish();
        Ok(())
    }

    fn touched_frames(&self) -> Result<Vec<Pfn>, Stop> {
        let mut frames = self.image.ram().touched_frames()?;
        frames.retain(|&pfn| self.pages.includes(pfn) && !self.is_foreign(pfn));
        Ok(frames)
    }

    pub(crate) fn has_content(&self) -> bool {
        self.pages.iter().any(|(_, page)| page.valid != 0)
    }

    /// Compares every line that was ever touched, and is not held, with RAM. The LLC is empty.
    pub(crate) fn verify(&mut self, result: &mut Verification) -> Result<(), Stop> {
        for pfn in self.touched_frames()? {
            let differing = self.differing_lines(pfn, &mut result.lines)?;
            result.differing_lines += differing;
            result.differing_frames.extend((differing > 0).then_some(pfn.0));
        }
        result.differing_frames.sort_unstable();
        result.differing_frames.truncate(MAX_LISTED_FRAMES);
        Ok(())
    }

    fn differing_lines(&mut self, pfn: Pfn, verified: &mut u64) -> Result<u64, Stop> {
        let Page { valid, held, .. } = *self.page(pfn);
        let mut differing = 0;
        for i in set_bits(!held) {
            let mut content = [0; LINE_SIZE];
            if valid >> i & 1 == 1 {
                content = self.open(pfn.line(i), Cause::Mac)?;
                *verified += 1;
            }
            differing += u64::from(content != self.image.ram().read(pfn.line(i)));
        }
        Ok(differing)
    }
}
