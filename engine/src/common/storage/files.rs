//! One open file, to read or to write, wherever it is.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use datafusion::parquet::errors::Result as ParquetResult;
use datafusion::parquet::file::reader::{ChunkReader, Length};
use object_store::{Attributes, MultipartUpload};

use super::Location;
use super::remote::{Object, Pending, io_error, network};
use super::window::Window;
use crate::common::runtime::locked;

/// Stores take at most 10,000 parts, so an object can be 160 GB.
const PART_BYTES: usize = 16 << 20;

/// A file to read. A clone has its own position.
#[derive(Clone)]
pub(crate) struct Input {
    origin: Arc<Origin>,
    length: u64,
    position: u64,
}

enum Origin {
    Local(File),
    /// The last window spans the whole object.
    Remote {
        object: Object,
        tag: Option<String>,
        windows: Mutex<Vec<Window>>,
    },
}

impl Input {
    pub(super) fn open(location: &Location) -> io::Result<Self> {
        let (origin, length) = match location.path() {
            Some(path) => {
                let file = File::open(path)?;
                let length = file.metadata()?.len();
                (Origin::Local(file), length)
            }
            None => {
                let object = Object::at(location)?;
                let found = object.head()?;
                // A weak tag never matches.
                let tag = found.e_tag.filter(|tag| !tag.starts_with("W/"));
                (
                    Origin::Remote {
                        object,
                        tag,
                        windows: Mutex::new(vec![Window::new(0..found.size, 1)]),
                    },
                    found.size,
                )
            }
        };
        Ok(Self { origin: Arc::new(origin), length, position: 0 })
    }

    /// Says that the `regions` will be read, each straight through, `at_once` of them side by side.
    pub fn expect(&self, regions: impl Iterator<Item = Range<u64>>, at_once: usize) {
        if let Origin::Remote { windows, .. } = &*self.origin {
            let regions = regions.map(|region| {
                Window::new(region.start..region.end.min(self.length), at_once.max(2))
            });
            locked(windows).splice(0..0, regions);
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &*self.origin {
            Origin::Local(file) => file.read_at(buffer, self.position)?,
            Origin::Remote { object, tag, windows } => {
                let mut windows = locked(windows);
                let Some(index) =
                    windows.iter().position(|window| window.region.contains(&self.position))
                else {
                    return Ok(0);
                };
                let bytes = windows[index].at(object, tag, self.position, buffer.len() as u64)?;
                let count = bytes.len().min(buffer.len());
                buffer[..count].copy_from_slice(&bytes[..count]);
                // A large read that ends a region is its last page, not a look ahead from a header.
                if index + 1 < windows.len()
                    && self.position + count as u64 == windows[index].region.end
                    && count == buffer.len()
                {
                    windows.remove(index);
                }
                count
            }
        };
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Input {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = match to {
            SeekFrom::Start(offset) => offset,
            SeekFrom::End(distance) => self.length.saturating_add_signed(distance),
            SeekFrom::Current(distance) => self.position.saturating_add_signed(distance),
        };
        Ok(self.position)
    }
}

impl Length for Input {
    fn len(&self) -> u64 {
        self.length
    }
}

impl ChunkReader for Input {
    type T = BufReader<Input>;

    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(BufReader::new(Self { position: start, ..self.clone() }))
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        if start.saturating_add(length as u64) > self.length {
            return Err(datafusion::parquet::errors::ParquetError::EOF(
                "it refers to bytes beyond its end".into(),
            ));
        }
        let mut bytes = vec![0; length];
        Self { position: start, ..self.clone() }.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// A file being written. An object exists only once it is finished.
pub(crate) enum Output {
    Local(File),
    Remote(Box<Upload>),
}

pub(crate) struct Upload {
    object: Object,
    pub(super) attributes: Attributes,
    buffer: Vec<u8>,
    parts: Option<Box<dyn MultipartUpload>>,
    /// The part that is being sent while the next is written.
    sending: Option<Pending<()>>,
}

impl Output {
    pub(super) fn create(location: &Location) -> io::Result<Self> {
        Ok(match location.path() {
            Some(path) => Output::Local(File::create_new(path)?),
            None => Output::Remote(Box::new(Upload {
                object: Object::at(location)?,
                attributes: Attributes::new(),
                buffer: Vec::new(),
                parts: None,
                sending: None,
            })),
        })
    }

    /// Sends all that has been written, after which nothing more may be. It still has to be finished.
    pub fn seal(&mut self) -> io::Result<()> {
        let Output::Remote(upload) = self else { return Ok(()) };
        if !upload.buffer.is_empty() {
            upload.send_part()?;
        }
        upload.sending.take().map_or(Ok(()), Pending::wait)
    }

    pub fn finish(&mut self) -> io::Result<()> {
        let Output::Remote(upload) = self else { return Ok(()) };
        if upload.parts.is_none() {
            let bytes = std::mem::take(&mut upload.buffer);
            let options = upload.attributes.clone().into();
            return upload
                .object
                .request(async |store, key| {
                    store.put_opts(&key, bytes.into(), options).await.map(drop)
                })
                .wait();
        }
        self.seal()?;
        let Output::Remote(upload) = self else { return Ok(()) };
        let Some(mut parts) = upload.parts.take() else { return Ok(()) };
        network(async move { parts.complete().await.map(drop).map_err(io_error) }).wait()
    }
}

impl Upload {
    fn send_part(&mut self) -> io::Result<()> {
        self.sending.take().map_or(Ok(()), Pending::wait)?;
        let options = self.attributes.clone().into();
        let parts = match &mut self.parts {
            Some(parts) => parts,
            None => self.parts.insert(
                self.object
                    .request(async |store, key| store.put_multipart_opts(&key, options).await)
                    .wait()?,
            ),
        };
        let part = parts.put_part(std::mem::take(&mut self.buffer).into());
        self.sending = Some(network(async move { part.await.map_err(io_error) }));
        Ok(())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(mut parts) = self.parts.take() {
            self.sending = None;
            let _ = network(async move { parts.abort().await.map_err(io_error) }).wait();
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Output::Local(file) => file.write(bytes),
            Output::Remote(upload) => {
                // Some stores want all parts but the last to be of one size.
                if upload.buffer.len() == PART_BYTES && !bytes.is_empty() {
                    upload.send_part()?;
                }
                let count = bytes.len().min(PART_BYTES - upload.buffer.len());
                upload.buffer.extend_from_slice(&bytes[..count]);
                Ok(count)
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
