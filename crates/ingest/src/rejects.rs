//! Counting a file's bad rows, showing the first few, and keeping all on request.

use foldin_core::error::{Error, Result};
use foldin_core::event::Reject;

use super::destination::Destination;
use super::options::FileOptions;
use super::output::CsvWriter;
use super::positions::Positions;
use super::screen::lacks_its_user;

const SHOWN: usize = 5;

/// What one pass over a file found.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub events: u64,
    pub rejected: u64,
    /// Rows that were left out on purpose, as by `--where`.
    pub left_out: u64,
    first_rejects: Vec<String>,
}

pub(super) struct Rejects<'a> {
    pub tally: Tally,
    positions: &'a Positions,
    strict: bool,
    lacking_a_user: u64,
    has_a_filter: bool,
    kept: Option<CsvWriter<Destination>>,
}

impl<'a> Rejects<'a> {
    pub fn new(positions: &'a Positions, options: &FileOptions) -> Result<Self> {
        let create =
            |path| CsvWriter::create(Destination::file(path)?, &[positions.unit, "reason", "content"]);
        let kept = options.rejects.as_deref().map(create);
        Ok(Self {
            tally: Tally::default(),
            positions,
            strict: options.strict,
            lacking_a_user: 0,
            has_a_filter: !options.keep.is_empty(),
            kept: kept.transpose()?,
        })
    }

    pub fn add(&mut self, number: u64, reject: &Reject, content: &[u8]) -> Result<()> {
        self.tally.rejected += 1;
        self.lacking_a_user += u64::from(lacks_its_user(reject));
        if let Some(kept) = &mut self.kept {
            kept.text(&self.positions.briefly(number))?
                .text(&reject.reason)?
                .bytes(content)?
                .end_row()?;
        }
        let report = || format!("{}: {reject}", self.positions.describe(number));
        if self.strict {
            // With --strict, the rejects file holds just this row.
            self.kept.take().map(CsvWriter::close).transpose()?;
            return Err(Error::input(report()));
        }
        if self.tally.first_rejects.len() < SHOWN {
            self.tally.first_rejects.push(report());
        }
        Ok(())
    }

    /// Reports, and refuses a file that is mostly bad.
    pub fn finish(self) -> Result<Tally> {
        let Self { tally, positions, kept, lacking_a_user, has_a_filter, .. } = self;
        let name = &positions.name;
        let hint = if kept.is_some() {
            ""
        } else {
            "; --rejects FILE keeps them all"
        };
        kept.map(CsvWriter::close).transpose()?;
        tally
            .first_rejects
            .iter()
            .for_each(|report| tracing::warn!("{report}"));
        let (bad, all) = (tally.rejected, tally.rejected + tally.events);
        if 2 * lacking_a_user > bad {
            tracing::warn!(
                "{name}: {lacking_a_user} rows have no user, or a word for null such as NA. With --user-col USER,OTHER \
                 another column stands in, --missing-user '' leaves them out, and --literal-ids takes such words as ids"
            );
        }
        if bad > tally.events {
            let problem = format!(
                "{bad} of its {all} rows cannot be used, so none was. Check how it was understood, above"
            );
            return Err(Error::input(problem).at(name));
        } else if all == 0 && tally.left_out > 0 {
            let cause = if has_a_filter {
                "matches --where"
            } else {
                "is an event to use"
            };
            return Err(Error::input(format!("none of its {} rows {cause}", tally.left_out)).at(name));
        } else if all == 0 {
            tracing::warn!("{name}: it has no rows to read");
        } else if bad > 0 {
            tracing::warn!("{name}: skipped {bad} of {all} rows{hint}");
        }
        Ok(tally)
    }
}
