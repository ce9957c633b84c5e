//! A file as a stream of bytes, whether it is plain, compressed or in a zip archive.

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use zip::{CompressionMethod, ZipArchive};

use crate::common::failure::{Failure, Result};
use crate::common::storage::{Download, Input, Location, is_web_address};

const BUFFER_BYTES: usize = 64 << 10;

pub(crate) type Stream = Box<dyn BufRead + Send>;

/// A file, or a member of an archive.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct ListedFile {
    pub location: Location,
    /// As the mapping or the caller would write it.
    pub name: String,
    pub bytes: u64,
    pub compression: Compression,
    /// What tells it from another file of its name, if it is a user's. Only the client needs it.
    #[serde(skip)]
    pub(crate) version: Option<String>,
    /// What keeps the file at `location`, if that is a copy of one on the web.
    #[serde(skip)]
    pub(crate) download: Option<Arc<Download>>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Compression {
    Plain,
    Gzip,
    Zstd,
    Bzip2,
    Xz,
    /// A zip archive, before a member is chosen.
    Zip,
    /// One of its members, by position and name.
    Member(usize, String),
}

impl ListedFile {
    /// A file that is named by its location.
    pub(crate) fn plain(location: Location, bytes: u64) -> Self {
        Self {
            name: location.to_string(),
            location,
            bytes,
            compression: Compression::Plain,
            version: None,
            download: None,
        }
    }

    /// What relative IRIs in it start from.
    pub fn iri(&self) -> String {
        let is_on_the_web = is_web_address(&self.name);
        if is_on_the_web { Location::from(self.name.clone()).iri() } else { self.location.iri() }
    }

    /// Finds how it is compressed from its first bytes, since names often lie.
    pub fn examined(self) -> Result<Self> {
        let start = if self.bytes == 0 {
            Default::default()
        } else {
            self.location.read(0..self.bytes.min(10))?
        };
        let compression = match &start[..] {
            [0x1f, 0x8b, ..] => Compression::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Compression::Zstd,
            [b'B', b'Z', b'h', b'1'..=b'9', rest @ ..]
                if rest == b"1AY&SY" || rest.starts_with(b"\x17rE8P") =>
            {
                Compression::Bzip2
            }
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Compression::Xz,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Compression::Zip,
            _ => Compression::Plain,
        };
        Ok(Self { compression, ..self })
    }

    /// The files in a zip archive, in name order.
    pub fn members(&self) -> Result<Vec<ListedFile>> {
        let mut archive = ZipArchive::new(BufReader::new(self.location.open()?))
            .map_err(|error| self.failed()(damaged(error)))?;
        let mut members = Vec::new();
        for index in 0..archive.len() {
            let member =
                archive.by_index_raw(index).map_err(|error| self.failed()(damaged(error)))?;
            let name = String::from_utf8_lossy(member.name_raw()).into_owned();
            if member.is_file() {
                members.push(ListedFile {
                    name: format!("{}/{name}", self.name),
                    compression: Compression::Member(index, name),
                    ..self.clone()
                });
            }
        }
        members.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(members)
    }

    pub fn failed(&self) -> impl FnOnce(io::Error) -> Failure + use<> {
        Failure::io("read", self.name.clone())
    }

    pub(crate) fn changed(&self) -> Failure {
        let help = "build again when nothing is writing it, or build from a copy";
        self.failed()(io::Error::other("it changed during the build")).help(help)
    }

    /// The file itself, which must be as it was when it was listed.
    pub fn file(&self) -> Result<Input> {
        let file = self.location.open()?;
        match datafusion::parquet::file::reader::Length::len(&file) == self.bytes {
            true => Ok(file),
            false => Err(self.changed()),
        }
    }

    pub(crate) fn decompressed(&self) -> Result<Stream> {
        let file = BufReader::with_capacity(BUFFER_BYTES, self.file()?);
        let decompressed: Box<dyn Read + Send> = match self.compression {
            Compression::Plain | Compression::Zip => return Ok(Box::new(file)),
            Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(file).map_err(self.failed())?;
                // Files made with `zstd --long=31` are common among large dumps.
                decoder.window_log_max(31).map_err(self.failed())?;
                Box::new(decoder)
            }
            Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(file)),
            Compression::Xz => Box::new(liblzma::bufread::XzDecoder::new_multi_decoder(file)),
            Compression::Member(index, _) => member(file, index).map_err(self.failed())?,
        };
        Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, Decompressing(decompressed))))
    }
}

fn damaged(cause: impl std::fmt::Display) -> io::Error {
    let help = "download or compress the file again";
    Failure::data(format!("the archive is damaged or cut short ({cause})")).help(help).into_io()
}

struct Decompressing(Box<dyn Read + Send>);

impl Read for Decompressing {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .map_err(|error| if error.raw_os_error().is_some() { error } else { damaged(error) })
    }
}

/// The `zip` crate's own reader borrows its archive, so it cannot be handed to a task.
fn member(
    file: impl BufRead + Seek + Send + 'static,
    index: usize,
) -> io::Result<Box<dyn Read + Send>> {
    let mut archive = ZipArchive::new(file).map_err(damaged)?;
    let member = archive.by_index_raw(index).map_err(damaged)?;
    let start = member.data_start();
    let length = member.compressed_size();
    let method = member.compression();
    let checksum = member.crc32();
    let refuse = |cause: String| {
        Err(Failure::data(cause).help("extract the archive, and give the file").into_io())
    };
    if member.encrypted() {
        return refuse("it is encrypted".into());
    }
    drop(member);
    let mut file = archive.into_inner();
    file.seek(SeekFrom::Start(start.ok_or_else(|| damaged("a member has no start"))?))?;
    let compressed = file.take(length);
    let decompressed: Box<dyn Read + Send> = match method {
        CompressionMethod::STORE => Box::new(compressed),
        CompressionMethod::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(compressed)),
        CompressionMethod::DEFLATE64 => {
            Box::new(deflate64::Deflate64Decoder::with_buffer(compressed))
        }
        CompressionMethod::BZIP2 => Box::new(bzip2::bufread::BzDecoder::new(compressed)),
        other => return refuse(format!("its compression method is {other}")),
    };
    Ok(Box::new(CrcChecked { reader: flate2::CrcReader::new(decompressed), checksum }))
}

struct CrcChecked {
    reader: flate2::CrcReader<Box<dyn Read + Send>>,
    checksum: u32,
}

impl Read for CrcChecked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.reader.read(buffer)? {
            0 if !buffer.is_empty() && self.reader.crc().sum() != self.checksum => {
                Err(io::Error::other("the checksum is wrong"))
            }
            count => Ok(count),
        }
    }
}
