//! Avro's container files: a header with the schema, and then compressed blocks of records.

use std::io::{self, BufRead, Read};

use foldin_core::error::{Error, Result};
use foldin_core::event::{Reject, excerpt};

use super::datum::{for_each_item, write_datum};
use super::parse::parse;
use super::types::Types;
use crate::bytes::Bytes;
use crate::json::Json;

const MAX_HEADER_BYTES: usize = 4 << 20;
/// The limit for a block, packed or unpacked. Writers make them of 16 KiB to a few MiB.
const MAX_BLOCK_BYTES: usize = 32 << 20;

/// Follows the header and each block.
type SyncMarker = [u8; 16];

#[derive(Clone, Copy)]
enum Codec {
    Null,
    Deflate,
    Snappy,
    Zstandard,
}

pub struct Container<R> {
    /// What was read along with the header, and then the rest of the file.
    blocks: io::Chain<io::Cursor<Vec<u8>>, R>,
    types: Types,
    codec: Codec,
    marker: SyncMarker,
    block: Vec<u8>,
    /// Where the next record starts in the block, and how many records are left there.
    position: usize,
    records_left: u64,
    json: Vec<u8>,
}

impl<R: BufRead> Container<R> {
    pub fn open(mut file: R) -> Result<Self> {
        let mut head = Vec::new();
        (&mut file)
            .take(MAX_HEADER_BYTES as u64)
            .read_to_end(&mut head)
            .map_err(Error::input)?;
        let mut bytes = Bytes(&head);
        let header = Header::read(&mut bytes).map_err(|reject| {
            let limit = MAX_HEADER_BYTES >> 20;
            Error::input(format!(
                "the Avro header is damaged, or larger than {limit} MiB ({reject})"
            ))
        })?;
        let types = parse(&String::from_utf8_lossy(header.schema), std::iter::empty())
            .map_err(|problem| Error::input(format!("the Avro schema cannot be read: {problem}")))?;
        Ok(Self {
            blocks: io::Cursor::new(bytes.0.to_vec()).chain(file),
            types,
            codec: Codec::named(header.codec)?,
            marker: header.marker,
            block: Vec::new(),
            position: 0,
            records_left: 0,
            json: Vec::new(),
        })
    }

    /// The next record as JSON. Nothing marks where a record ends, so none can be read after an error.
    pub fn next_record(&mut self) -> Result<Option<&[u8]>> {
        while self.records_left == 0 {
            if self.position < self.block.len() {
                return Err(Error::input("a block holds more than its records"));
            }
            if self.blocks.fill_buf().map_err(Error::input)?.is_empty() {
                return Ok(None);
            }
            self.read_block().map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => Error::input("the file is cut short"),
                _ => Error::input(format!("a block cannot be read ({error})")),
            })?;
        }
        let mut bytes = Bytes(&self.block[self.position..]);
        write_datum(&self.types, &mut bytes, &mut Json::new(&mut self.json)).map_err(Error::input)?;
        self.position = self.block.len() - bytes.0.len();
        self.records_left -= 1;
        Ok(Some(&self.json))
    }

    fn read_block(&mut self) -> io::Result<()> {
        let (records, size) = (self.read_count()?, self.read_count()?);
        if size > MAX_BLOCK_BYTES as u64 {
            return Err(too_large());
        }
        let (mut packed, mut marker) = (Vec::new(), SyncMarker::default());
        (&mut self.blocks).take(size).read_to_end(&mut packed)?;
        self.blocks.read_exact(&mut marker)?;
        if marker != self.marker {
            return Err(io::Error::other("it does not end in the file's sync marker"));
        }
        self.block = self.codec.unpack(packed)?;
        // Otherwise a few bytes could claim endless records with no fields.
        if records > self.block.len() as u64 {
            return Err(io::Error::other("it has more records than bytes"));
        }
        self.position = 0;
        self.records_left = records;
        Ok(())
    }

    fn read_count(&mut self) -> io::Result<u64> {
        let mut varint = [0; 10];
        for byte in &mut varint {
            self.blocks.read_exact(std::slice::from_mut(byte))?;
            if *byte < 0x80 {
                break;
            }
        }
        let count = Bytes(&varint)
            .zigzag()
            .ok()
            .and_then(|count| count.try_into().ok());
        count.ok_or_else(|| io::Error::other("its count or its size is damaged"))
    }
}

struct Header<'a> {
    schema: &'a [u8],
    codec: &'a [u8],
    marker: SyncMarker,
}

impl<'a> Header<'a> {
    fn read(bytes: &mut Bytes<'a>) -> Result<Self, Reject> {
        let (mut schema, mut codec) = (&b""[..], &b"null"[..]);
        let _magic: [u8; 4] = bytes.array()?;
        for_each_item(bytes, |bytes| {
            match (bytes.avro_bytes()?, bytes.avro_bytes()?) {
                (b"avro.schema", value) => schema = value,
                (b"avro.codec", value) => codec = value,
                _ => {}
            }
            Ok(())
        })?;
        Ok(Self { schema, codec, marker: bytes.array()? })
    }
}

impl Codec {
    fn named(name: &[u8]) -> Result<Self> {
        match name {
            b"null" => Ok(Self::Null),
            b"deflate" => Ok(Self::Deflate),
            b"snappy" => Ok(Self::Snappy),
            b"zstandard" => Ok(Self::Zstandard),
            _ => Err(Error::input(format!(
                "the Avro codec {} is not read; write the file with deflate, snappy or zstandard",
                excerpt(&String::from_utf8_lossy(name), 40)
            ))),
        }
    }

    fn unpack(self, packed: Vec<u8>) -> io::Result<Vec<u8>> {
        match self {
            Self::Null => Ok(packed),
            Self::Deflate => read_within_limit(flate2::bufread::DeflateDecoder::new(&packed[..])),
            Self::Zstandard => read_within_limit(zstd::Decoder::with_buffer(&packed[..])?),
            Self::Snappy => {
                let (data, checksum) = packed.split_last_chunk().ok_or(io::ErrorKind::InvalidData)?;
                if snap::raw::decompress_len(data)? > MAX_BLOCK_BYTES {
                    return Err(too_large());
                }
                let block = snap::raw::Decoder::new().decompress_vec(data)?;
                if crc32fast::hash(&block) != u32::from_be_bytes(*checksum) {
                    return Err(io::Error::other("its checksum is wrong"));
                }
                Ok(block)
            }
        }
    }
}

fn read_within_limit(unpacked: impl Read) -> io::Result<Vec<u8>> {
    let mut block = Vec::new();
    unpacked
        .take(MAX_BLOCK_BYTES as u64 + 1)
        .read_to_end(&mut block)?;
    if block.len() > MAX_BLOCK_BYTES {
        return Err(too_large());
    }
    Ok(block)
}

fn too_large() -> io::Error {
    io::Error::other(format!("it is larger than {} MiB", MAX_BLOCK_BYTES >> 20))
}
