//! Writes a large file that this process will not read, without filling the page cache with it.
//!
//! Gigabytes of new pages would push out what others have cached, and a virtual machine is slow to
//! touch memory for the first time. So the system is told to write as it goes, and to reuse the pages.

use std::fs::File;
use std::io::{self, Write};

/// A smaller file is left to the cache, so that a slow disk does not delay it.
const CACHED_BYTES: usize = 128 << 20;
const STEP_BYTES: usize = 16 << 20;

pub(crate) struct Uncached<'a> {
    file: &'a File,
    until_release: usize,
}

impl<'a> Uncached<'a> {
    pub fn new(file: &'a File) -> Self {
        Self { file, until_release: CACHED_BYTES }
    }
}

impl Write for Uncached<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.until_release = self.until_release.saturating_sub(count);
        if self.until_release == 0 {
            self.until_release = STEP_BYTES;
            #[cfg(target_os = "linux")]
            // SAFETY: the file is open, and advice changes none of its bytes.
            unsafe {
                let descriptor = std::os::fd::AsRawFd::as_raw_fd(self.file);
                libc::posix_fadvise(descriptor, 0, 0, libc::POSIX_FADV_DONTNEED)
            };
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
