//! The methods that several builders have in common.

/// The setters of a builder's `resources`.
macro_rules! resource_setters {
    () => {
        /// How many threads to use. The default is one for each core. The result is the same for any.
        pub fn threads(mut self, threads: usize) -> Self {
            self.resources.threads = threads;
            self
        }

        /// The most memory to use, in bytes. Rows that do not fit spill to disk. The default is
        /// three quarters of the machine's memory, or of its control group's.
        pub fn memory_limit(mut self, bytes: usize) -> Self {
            self.resources.memory_bytes = bytes;
            self
        }

        /// Where rows spill to. The default is the system's temporary folder.
        pub fn spill_folder(mut self, folder: impl Into<std::path::PathBuf>) -> Self {
            self.resources.spill = $crate::common::storage::SpillFolder(folder.into());
            self
        }
    };
}

/// The setter of a builder's `callback`, which lives as long as `$life`.
macro_rules! progress_setter {
    ($life:lifetime) => {
        /// Calls `callback` about 20 times a second, on the calling thread. If it breaks, the work
        /// stops with [`Error::Interrupted`](crate::Error::Interrupted).
        pub fn on_progress(
            mut self,
            callback: &$life dyn Fn(&$crate::common::runtime::Progress) -> std::ops::ControlFlow<()>,
        ) -> Self {
            self.callback = Some(callback);
            self
        }
    };
}

/// The setter of a builder's `width`.
macro_rules! width_setter {
    () => {
        /// Fits a [table](crate::RowFormat::Table) in so many columns of text, as for a terminal. Long
        /// values are cut and the last columns are left out if need be, and a note says so.
        pub fn width(mut self, columns: usize) -> Self {
            self.width = Some(columns);
            self
        }
    };
}

pub(crate) use {progress_setter, resource_setters, width_setter};
