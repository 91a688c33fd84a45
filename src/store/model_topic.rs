//! The records of a fleet's model topic, format 1: a text key, and a format byte before postcard.
//!
//! Members number the items differently, so records name them. As in [`super::records`], any change
//! to a field makes a new format.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::records::{ItemRecord, ModelHeader, ModelItem};
use super::{FORMAT, check_format};
use crate::error::{Context, Error, Result};
use crate::event::{Id, Time};
use crate::index::ItemIndex;

/// Well under the broker's usual limit for a message.
const CHUNK_BYTES: usize = 512 << 10;
const POINTER_KEY: &str = "model";
const CHUNK_PREFIX: &str = "chunk/";

/// A key, and a payload or a tombstone.
pub(crate) type Encoded = (String, Option<Vec<u8>>);

#[derive(Debug)]
pub(crate) enum Shared {
    /// With its checksum.
    Model(Box<SharedModel>, u64),
    Item(Box<SharedItem>),
    Catalogue(ItemRecord),
    Signals(SharedSignals),
}

/// Written as its header, its ids, and the sequence of its items.
#[derive(Debug)]
pub(crate) struct SharedModel {
    pub header: ModelHeader,
    /// What the item numbers in `items` stand for.
    pub ids: Vec<Id>,
    pub items: EncodedItems,
}

/// A model's items, decoded one by one as they are taken. All at once they would be a third copy of
/// it, beside the serving one and the one that is being built.
#[derive(Debug, Default)]
pub(crate) struct EncodedItems {
    bytes: Vec<u8>,
    /// Each item, and where its bytes start.
    starts: Vec<(ItemIndex, usize)>,
    /// How many they have in all.
    pub neighbours: usize,
}

/// An item's fold-in and live signals.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SharedItem {
    pub id: Id,
    pub clock: SharedClock,
    /// The checksum of the model that `row` belongs to. It is void under any other.
    pub model: Option<u64>,
    pub row: Vec<f32>,
    pub pairs: u32,
    pub heat: Vec<f64>,
    pub followers: Vec<(Id, f32)>,
    pub followed: f32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SharedSignals {
    pub clock: SharedClock,
    pub recent_times: Vec<Time>,
    /// See [`super::records::SignalsRecord::learned`].
    pub learned: String,
}

/// Heat is counted against one item instance's ticks, and means nothing against another's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct SharedClock {
    pub author: u64,
    pub tick: u64,
}

/// Follows a model's chunks, and makes it the fleet's model.
#[derive(Serialize, Deserialize)]
struct Pointer {
    checksum: u64,
    chunks: u32,
}

/// Turns records back into what was shared. It holds a model's chunks until their pointer comes.
#[derive(Default)]
pub(crate) struct Assembler {
    chunks: BTreeMap<String, Vec<u8>>,
}

impl Shared {
    pub fn encode(&self) -> Result<Vec<Encoded>> {
        let (key, payload) = match self {
            Self::Model(model, _) => return Ok(model.encode()?.1),
            Self::Item(item) => (format!("item/{}", item.id), write(item)?),
            Self::Catalogue(record) => (format!("catalogue/{}", record.id), write(record)?),
            Self::Signals(signals) => ("signals".to_owned(), write(signals)?),
        };
        Ok(vec![(key, Some(payload))])
    }
}

impl SharedModel {
    /// Its checksum, and its records with the pointer last.
    pub fn encode(&self) -> Result<(u64, Vec<Encoded>)> {
        let mut bytes = write(&(&self.header, &self.ids, self.items.starts.len()))?;
        bytes.extend(&self.items.bytes);
        let pointer = Pointer { checksum: xxh3_64(&bytes), chunks: bytes.len().div_ceil(CHUNK_BYTES) as u32 };
        let chunks =
            pointer.keys().zip(bytes.chunks(CHUNK_BYTES)).map(|(key, chunk)| (key, Some(chunk.to_vec())));
        Ok((pointer.checksum, chunks.chain([(POINTER_KEY.to_owned(), Some(write(&pointer)?))]).collect()))
    }

    /// Every item is checked now, so that a damaged model is refused with its place on the topic.
    fn decode(mut bytes: Vec<u8>) -> Result<Self> {
        let ((header, ids, count), encoded): ((_, _, usize), _) = take(after_format(&bytes)?)?;
        let (mut items, mut rest) = (EncodedItems::default(), encoded);
        for _ in 0..count {
            let (item, after) = take(rest)?;
            items.note(&item, encoded.len() - rest.len());
            rest = after;
        }
        bytes.drain(..bytes.len() - encoded.len());
        Ok(Self { header, ids, items: EncodedItems { bytes, ..items } })
    }
}

impl EncodedItems {
    pub fn new(items: impl Iterator<Item = ModelItem>) -> Result<Self> {
        let mut encoded = Self::default();
        for item in items {
            encoded.note(&item, encoded.bytes.len());
            encoded.bytes = append(&item, encoded.bytes)?;
        }
        Ok(encoded)
    }

    fn note(&mut self, item: &ModelItem, start: usize) {
        self.starts.push((item.item, start));
        self.neighbours += item.neighbours.len();
    }

    pub fn sorted_by_key<K: Ord>(
        mut self,
        key: impl Fn(ItemIndex) -> K,
    ) -> impl Iterator<Item = Result<ModelItem>> {
        self.starts.sort_unstable_by_key(|&(item, _)| key(item));
        self.starts.into_iter().map(move |(_, start)| take(&self.bytes[start..]).map(|(item, _)| item))
    }
}

impl Pointer {
    fn keys(&self) -> impl Iterator<Item = String> {
        (0..self.chunks).map(|number| format!("{CHUNK_PREFIX}{:016x}/{number}", self.checksum))
    }
}

/// The kinds of record, in the order that a newcomer takes them: the model numbers the items.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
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

impl Assembler {
    /// A model that is not whole is passed over with a warning, and the serving one stays.
    pub fn take(&mut self, key: &str, payload: Option<&[u8]>) -> Result<Option<Shared>> {
        let Some(payload) = payload else {
            self.chunks.remove(key);
            return Ok(None);
        };
        Ok(match key.split('/').next().unwrap_or_default() {
            _ if Part::of(key) == Part::Chunk => {
                self.chunks.insert(key.to_owned(), payload.to_vec()).and(None)
            }
            POINTER_KEY => self.assemble(&read(payload)?)?,
            "item" => Some(Shared::Item(read(payload)?)),
            "catalogue" => Some(Shared::Catalogue(read(payload)?)),
            "signals" => Some(Shared::Signals(read(payload)?)),
            _ => {
                return Err(Error::system(
                    "this is not a record of foldin's. Name another topic with kafka.model",
                ));
            }
        })
    }

    fn assemble(&mut self, pointer: &Pointer) -> Result<Option<Shared>> {
        let chunks: Vec<Vec<u8>> = pointer.keys().map_while(|key| self.chunks.remove(&key)).collect();
        let (found, bytes) = (chunks.len(), chunks.concat());
        drop(chunks);
        let problem = match xxh3_64(&bytes) {
            _ if found < pointer.chunks as usize => {
                format!("chunk {found} of its {} is missing", pointer.chunks)
            }
            checksum if checksum != pointer.checksum => "its checksum does not hold".to_owned(),
            checksum => return Ok(Some(Shared::Model(SharedModel::decode(bytes)?.into(), checksum))),
        };
        tracing::warn!("a model on the model topic is not used: {problem}");
        Ok(None)
    }
}

fn write(value: &impl Serialize) -> Result<Vec<u8>> {
    append(value, vec![FORMAT as u8])
}

fn append(value: &impl Serialize, bytes: Vec<u8>) -> Result<Vec<u8>> {
    postcard::to_extend(value, bytes).or_system("writing a record for the model topic")
}

fn read<T: DeserializeOwned>(payload: &[u8]) -> Result<T> {
    take(after_format(payload)?).map(|(value, _)| value)
}

fn after_format(payload: &[u8]) -> Result<&[u8]> {
    let (&format, bytes) = payload.split_first().ok_or_else(|| Error::system("the record is empty"))?;
    check_format(format.into()).map(|()| bytes)
}

/// The first value, and the bytes after it.
fn take<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, &[u8])> {
    postcard::take_from_bytes(bytes).or_system("the record is damaged")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn item(number: u32) -> ModelItem {
        let neighbours = (0..number).map(|other| (ItemIndex(other), 0.5)).collect();
        ModelItem { item: ItemIndex(number), pairs: 200 * number, row: vec![number as f32; 3], neighbours }
    }

    #[test]
    fn encoded_items_come_back_whole_in_the_order_asked_for() {
        let encoded = EncodedItems::new([2, 0, 5].into_iter().map(item)).unwrap();
        assert_eq!(encoded.neighbours, 7);
        let taken: Vec<_> = encoded.sorted_by_key(std::cmp::Reverse).collect::<Result<_>>().unwrap();
        assert_eq!(format!("{taken:?}"), format!("{:?}", [5, 2, 0].map(item)));
    }
}
