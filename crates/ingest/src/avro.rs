//! Avro container files, whose records are read as messages of JSON.

use std::io::BufReader;

use foldin_codec::Container;
use foldin_core::error::Result;
use indicatif::ProgressBar;

use super::input::Input;

/// The JSON may be this many times the file's size, or `ALWAYS_READ` bytes. It spells out each field's name in every
/// record, so a compressed export with many empty fields does reach some hundreds.
const MAX_EXPANSION: u64 = 2000;
const ALWAYS_READ: u64 = 256 << 20;

/// Shows `visit` each record with its number, for as long as it returns true.
pub(super) fn scan(
    input: &Input,
    progress: &ProgressBar,
    visit: &mut dyn FnMut(u64, &[u8]) -> bool,
) -> Result<()> {
    let file = BufReader::new(input.bytes(progress)?);
    let mut container = Container::open(file).map_err(|error| error.at(&input.name))?;
    let mut room = ALWAYS_READ.max(input.size.saturating_mul(MAX_EXPANSION));
    for number in 1.. {
        let record = container.next_record();
        let Some(json) = record.map_err(|error| input.error(format!("record {number}: {error}")))? else {
            break;
        };
        room = room.checked_sub(json.len() as u64).ok_or_else(|| {
            input.error(format!(
                "it unpacks to over {MAX_EXPANSION} times its size, which is the limit"
            ))
        })?;
        if !visit(number, json) {
            break;
        }
    }
    Ok(())
}
