//! The records of a fleet's model topic: a text key, and a format byte before a record as `encoding` describes it.
//!
//! A later release starts the key of an optional kind of record with `optional/`. A reader skips those, and stops
//! at any other kind that it does not know.

use std::collections::BTreeMap;

use foldin_core::error::{Error, Result};
use foldin_core::event::Id;
use foldin_core::fleet::{ModelItems, ModelUpdate, Shared, SharedModel};
use foldin_core::history::Ids;
use foldin_core::index::ItemIndex;
use foldin_core::model::{Model, ModelHeader, ModelItem};
use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_64;

use crate::encoding::{Unreadable, append, decode, skip_extensions, take, unknown_format};
use crate::v1::types as v1;
use crate::v2::types as v2;

const FORMAT: u8 = 2;
/// Well under the broker's usual limit for a message.
const CHUNK_BYTES: usize = 512 << 10;
const POINTER_KEY: &str = "model";
const CHUNK_PREFIX: &str = "chunk/";

/// A key, and a payload or a tombstone.
pub type Encoded = (String, Option<Vec<u8>>);

pub fn encode_update(update: ModelUpdate) -> Result<Encoded> {
    let (key, payload) = match update {
        ModelUpdate::Item(item) => (format!("item/{}", item.id), write(&v2::SharedItem::from(*item))?),
        ModelUpdate::Listing(state) => (format!("catalogue/{}", state.id), write(&v2::Item::from(state))?),
        ModelUpdate::Signals(signals) => ("signals".to_owned(), write(&v2::SharedSignals::from(*signals))?),
    };
    Ok((key, Some(payload)))
}

/// A model under the given number, as its checksum and its records. Its header, its items' ids and the sequence of
/// its items are cut into chunks, and a pointer to those comes last.
pub fn encode_model(model: &Model, number: u32, ids: &Ids<ItemIndex>) -> Result<(u64, Vec<Encoded>)> {
    let items = || (0..model.items().rows() as u32).map(ItemIndex);
    let header = v2::ModelHeader::from(ModelHeader { number, ..model.header().clone() });
    let trained = items()
        .filter(|&item| model.trained_pairs(item).is_some())
        .count();
    let mut bytes = write(&(
        header,
        items().map(|item| ids.name(item)).collect::<Vec<_>>(),
        trained,
    ))?;
    for item in model.chunks().flatten() {
        append(&v2::ModelItem::from(item), &mut bytes)?;
    }
    let pointer = v2::Pointer { checksum: xxh3_64(&bytes), chunks: bytes.len().div_ceil(CHUNK_BYTES) as u32 };
    let chunks = chunk_keys(&pointer)
        .zip(bytes.chunks(CHUNK_BYTES))
        .map(|(key, chunk)| (key, Some(chunk.to_vec())));
    Ok((
        pointer.checksum,
        chunks
            .chain([(POINTER_KEY.to_owned(), Some(write(&pointer)?))])
            .collect(),
    ))
}

/// Every item is checked now, so that a damaged model is refused with its place on the topic.
fn decode_model(mut bytes: Vec<u8>) -> Result<SharedModel> {
    let (header, rest): (ModelHeader, _) = match split_format(&bytes)? {
        (1, body) => take::<v1::ModelHeader>(body).map(|(header, rest)| (header.into(), rest))?,
        (_, body) => take::<v2::ModelHeader>(body).map(|(header, rest)| (header.into(), rest))?,
    };
    let ((ids, count), encoded): ((Vec<Id>, usize), _) = take(rest)?;
    let (mut items, mut rest) = (EncodedItems::default(), encoded);
    for _ in 0..count {
        let (item, after): (v2::ModelItem, _) = take(rest)?;
        items
            .starts
            .push((ItemIndex(item.item), encoded.len() - rest.len()));
        items.neighbours += item.neighbours.len();
        rest = after;
    }
    skip_extensions(rest)?;
    bytes.drain(..bytes.len() - encoded.len());
    Ok(SharedModel { header, ids, items: Box::new(EncodedItems { bytes, ..items }) })
}

#[derive(Default)]
struct EncodedItems {
    bytes: Vec<u8>,
    /// Each item, and where its bytes start.
    starts: Vec<(ItemIndex, usize)>,
    neighbours: usize,
}

impl ModelItems for EncodedItems {
    fn neighbours(&self) -> usize {
        self.neighbours
    }

    fn in_local_order(self: Box<Self>, local: &[ItemIndex]) -> Box<dyn Iterator<Item = Result<ModelItem>>> {
        let Self { bytes, mut starts, .. } = *self;
        starts.sort_unstable_by_key(|&(item, _)| local.get(item.at()));
        Box::new(
            starts
                .into_iter()
                .map(move |(_, start)| Ok(take::<v2::ModelItem>(&bytes[start..])?.0.into())),
        )
    }
}

fn chunk_keys(pointer: &v2::Pointer) -> impl Iterator<Item = String> {
    (0..pointer.chunks).map(|number| format!("{CHUNK_PREFIX}{:016x}/{number}", pointer.checksum))
}

/// The kinds of record, in the order that a newcomer takes them: the model numbers the items.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Chunk,
    Pointer,
    Live,
}

impl Part {
    pub fn of(key: &str) -> Self {
        match key {
            POINTER_KEY => Self::Pointer,
            _ if key.starts_with(CHUNK_PREFIX) => Self::Chunk,
            _ => Self::Live,
        }
    }
}

/// Turns records back into what was shared. It holds a model's chunks until their pointer comes.
#[derive(Default)]
pub struct Assembler {
    chunks: BTreeMap<String, Vec<u8>>,
}

impl Assembler {
    /// A model that is not whole is passed over with a warning, and the serving one stays.
    pub fn take(&mut self, key: &str, payload: Option<&[u8]>) -> Result<Option<Shared>> {
        let Some(payload) = payload else {
            self.chunks.remove(key);
            return Ok(None);
        };
        if Part::of(key) == Part::Chunk {
            self.chunks.insert(key.to_owned(), payload.to_vec());
            return Ok(None);
        }
        let update = match key.split('/').next().unwrap_or_default() {
            POINTER_KEY => return self.assemble(&read(payload)?),
            "item" if payload.first() == Some(&1) => {
                ModelUpdate::Item(Box::new(read::<v1::SharedItem>(payload)?.into()))
            }
            "item" => ModelUpdate::Item(Box::new(read::<v2::SharedItem>(payload)?.into())),
            "catalogue" if payload.first() == Some(&1) => {
                ModelUpdate::Listing(read::<v1::Item>(payload)?.into())
            }
            "catalogue" => ModelUpdate::Listing(read::<v2::Item>(payload)?.into()),
            "signals" if payload.first() == Some(&1) => {
                ModelUpdate::Signals(Box::new(read::<v1::SharedSignals>(payload)?.into()))
            }
            "signals" => ModelUpdate::Signals(Box::new(read::<v2::SharedSignals>(payload)?.into())),
            "optional" => return Ok(None),
            kind if payload.first() == Some(&FORMAT) => {
                return Err(Unreadable::Newer(format!("a record of the kind {kind:?}")).into());
            }
            _ => {
                return Err(Error::system(
                    "this is not a record of foldin's. Name another topic with kafka.model",
                ));
            }
        };
        Ok(Some(Shared::Update(update)))
    }

    fn assemble(&mut self, pointer: &v2::Pointer) -> Result<Option<Shared>> {
        let chunks: Vec<Vec<u8>> = chunk_keys(pointer)
            .map_while(|key| self.chunks.remove(&key))
            .collect();
        let (found, bytes) = (chunks.len(), chunks.concat());
        drop(chunks);
        let problem = match xxh3_64(&bytes) {
            _ if found < pointer.chunks as usize => {
                format!("chunk {found} of its {} is missing", pointer.chunks)
            }
            checksum if checksum != pointer.checksum => "its checksum does not hold".to_owned(),
            checksum => return Ok(Some(Shared::Model(decode_model(bytes)?.into(), checksum))),
        };
        tracing::warn!("a model on the model topic is not used: {problem}");
        Ok(None)
    }
}

fn write(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = vec![FORMAT];
    append(value, &mut bytes).map(|()| bytes)
}

fn read<T: DeserializeOwned>(payload: &[u8]) -> Result<T> {
    Ok(decode(split_format(payload)?.1)?)
}

fn split_format(payload: &[u8]) -> Result<(u8, &[u8])> {
    match payload.split_first() {
        Some((&format, body)) if (1..=FORMAT).contains(&format) => Ok((format, body)),
        Some((&format, _)) => Err(unknown_format(format.into(), FORMAT.into())),
        None => Err(Error::system("the record is empty")),
    }
}
