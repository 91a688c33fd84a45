//! A file's bytes, from a path or a pipe. They are decompressed, and can be read more than once.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use encoding_rs::{UTF_16BE, UTF_16LE};
use foldin_core::error::{Context, Error, Result};
use indicatif::ProgressBar;
use tempfile::NamedTempFile;

/// A compressed file may expand this many times, or to `ALWAYS_UNPACKED` bytes. Real logs expand under 30
/// times.
const MAX_EXPANSION: u64 = 200;
const ALWAYS_UNPACKED: u64 = 256 << 20;
const HEAD_BYTES: u64 = 4096;

pub(super) type Bytes = Box<dyn Read + Send>;

pub(super) struct Input {
    /// The name that error messages use for it.
    pub name: String,
    pub path: PathBuf,
    pub size: u64,
    pub packing: Option<&'static str>,
    _spool: Option<NamedTempFile>,
}

impl Input {
    /// `-` is standard input. What cannot be read twice is first copied to a temporary file.
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::spool("standard input".into(), &mut io::stdin());
        }
        let name = path.display().to_string();
        let mut file = File::open(path).or_input(&name)?;
        if file.metadata().or_input(&name)?.is_file() {
            Self::new(name, path.to_owned(), None)
        } else {
            Self::spool(name, &mut file)
        }
    }

    pub fn spool(name: String, from: &mut dyn Read) -> Result<Self> {
        let mut spool = NamedTempFile::new().or_system("making a temporary file")?;
        io::copy(from, &mut spool).or_input(&name)?;
        Self::new(name, spool.path().to_owned(), Some(spool))
    }

    fn new(name: String, path: PathBuf, spool: Option<NamedTempFile>) -> Result<Self> {
        let mut file = File::open(&path).or_input(&name)?;
        let packing = match head(&mut file).or_input(&name)?[..] {
            [0x1f, 0x8b, ..] => Some("gzip"),
            // The second is a skippable frame, which parallel compressors begin with.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some("zstd"),
            _ => None,
        };
        let size = file.seek(io::SeekFrom::End(0)).or_input(&name)?;
        Ok(Self { name, path, size, packing, _spool: spool })
    }

    /// The same bytes in an uncompressed file, for formats that need to seek.
    pub fn unpacked(self) -> Result<Self> {
        if self.packing.is_none() {
            Ok(self)
        } else {
            Self::spool(self.name.clone(), &mut self.bytes(&ProgressBar::hidden())?)
        }
    }

    pub fn head(&self) -> Result<Vec<u8>> {
        head(&mut self.bytes(&ProgressBar::hidden())?).or_input(&self.name)
    }

    pub fn bytes(&self, progress: &ProgressBar) -> Result<Bytes> {
        progress.set_length(self.size);
        let file = BufReader::with_capacity(
            64 << 10,
            progress.wrap_read(File::open(&self.path).or_input(&self.name)?),
        );
        Ok(match self.packing {
            None => Box::new(file),
            Some("gzip") => Box::new(self.limited(flate2::bufread::MultiGzDecoder::new(file))),
            Some(_) => Box::new(self.limited(zstd::Decoder::with_buffer(file).or_input(&self.name)?)),
        })
    }

    /// The bytes without a byte-order mark, and with UTF-16 turned into UTF-8.
    pub fn text(&self, progress: &ProgressBar) -> Result<Bytes> {
        let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
        decoder
            .encoding(utf16_of(&self.head()?))
            .utf8_passthru(true)
            .strip_bom(true);
        Ok(Box::new(decoder.build(self.bytes(progress)?)))
    }

    pub fn limited<R: Read>(&self, unpacked: R) -> Decompressing<R> {
        Decompressing { unpacked, left: ALWAYS_UNPACKED.max(self.size.saturating_mul(MAX_EXPANSION)) }
    }

    pub fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::input(problem).at(&self.name)
    }
}

fn head(from: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    from.take(HEAD_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Detects UTF-16, by its byte-order mark or by a zero in every other byte.
pub(super) fn utf16_of(head: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Wraps a decompressor. It stops a file that expands too far, and explains errors of decompression.
pub(super) struct Decompressing<R> {
    pub unpacked: R,
    pub left: u64,
}

impl<R: Read> Read for Decompressing<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.unpacked.read(buffer);
        let count = count.map_err(|cause| {
            io::Error::other(format!("the packed file is damaged or cut short ({cause})"))
        })?;
        self.left = self.left.checked_sub(count as u64).ok_or_else(|| {
            io::Error::other(format!(
                "it unpacks to over {MAX_EXPANSION} times its size, which is the limit; unpack it first"
            ))
        })?;
        Ok(count)
    }
}
