//! The one reader behind every command that takes a file.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::mpsc;

use foldin_core::error::{Error, Result};
use foldin_core::event::{Cause, DateOrder, Event, Time};
use foldin_core::rows::Rows;
use indicatif::ProgressBar;

use super::archive::split_path;
use super::odd_ids::OddIds;
use super::options::{FileOptions, Purpose};
use super::positions::Positions;
use super::progress::progress_bar;
use super::rejects::{Rejects, Tally};
use super::source::{Found, Source};
use super::table::go_on_if;

/// The reading thread hands over events in chunks of about this many.
const CHUNK_EVENTS: usize = 2048;
/// How many chunks may wait to be taken.
const CHUNKS_IN_FLIGHT: usize = 8;

pub struct EventFile {
    source: Source,
    options: FileOptions,
    positions: Positions,
    /// One line on how the file is read.
    pub understood: String,
}

/// A file that has been read through once and found usable.
pub struct CheckedFile {
    file: EventFile,
    pub tally: Tally,
}

impl EventFile {
    pub fn open(path: &Path, options: &FileOptions) -> Result<Self> {
        if options.rejects.as_ref().is_some_and(|rejects| {
            rejects.canonicalize().is_ok_and(|rejects| {
                split_path(path)
                    .0
                    .canonicalize()
                    .is_ok_and(|path| path == rejects)
            })
        }) {
            return Err(Error::usage(
                "--rejects would overwrite the file that is being read",
            ));
        }
        let (source, positions, understood) = Source::open(path, options)?;
        tracing::info!("{}: {understood}", positions.name);
        Ok(Self { source, options: options.clone(), positions, understood })
    }

    /// Reads the file through without using it, so that a bad one is refused before anything changes.
    pub fn check(mut self) -> Result<CheckedFile> {
        let ((), tally) = self.fold(|| (), |(), _| {})?;
        Ok(CheckedFile { file: self, tally })
    }

    /// Folds the events into a value. If a date such as `03/04/2025` is ambiguous, it works out the order of
    /// day and month from the whole file, and starts again.
    pub fn fold<T>(
        &mut self,
        start: impl Fn() -> T,
        mut add: impl FnMut(&mut T, &[Event]),
    ) -> Result<(T, Tally)> {
        loop {
            let mut built = start();
            let mut rejects = Rejects::new(&self.positions, &self.options)?;
            let mut ambiguous = None;
            let is_order_open = self.options.events.date_order.is_none();
            let others = |found: Found<'_>| match found {
                Found::Reject { number, reject, .. }
                    if is_order_open && reject.reason.ends_with(Time::AMBIGUOUS) =>
                {
                    let error = Error::input(reject).at(self.positions.describe(number));
                    Err(ambiguous.insert(error).clone())
                }
                Found::Reject { number, reject, content } => rejects.add(number, &reject, content),
                _ => {
                    rejects.tally.left_out += 1;
                    Ok(())
                }
            };
            let (mut events, mut odd_ids) = (0, OddIds::default());
            let outcome = self.stream(CHUNK_EVENTS, others, |chunk| {
                events += chunk.len() as u64;
                odd_ids.note(chunk);
                add(&mut built, chunk);
                Ok(())
            });
            let Some(error) = ambiguous else {
                outcome?;
                rejects.tally.events = events;
                let tally = rejects.finish()?;
                if self.options.purpose == Purpose::Events {
                    odd_ids.warn(&self.positions.name);
                }
                return Ok((built, tally));
            };
            self.options.events.date_order = Some(self.infer_date_order()?.ok_or(error)?);
        }
    }

    /// The order of day and month under which fewer rows are rejected, or `None` for a tie. For example,
    /// `31/01/2025` is rejected if the month comes first.
    fn infer_date_order(&self) -> Result<Option<DateOrder>> {
        let failures = |order| {
            let mut count = 0_u64;
            self.source.scan(
                &self.positions,
                &self.options,
                Some(order),
                &ProgressBar::hidden(),
                &mut |found| {
                    // A limit, such as that on event types, says nothing about the dates.
                    count += u64::from(
                        matches!(found, Found::Reject { reject, .. } if reject.cause != Cause::Limit),
                    );
                    ControlFlow::Continue(())
                },
            )?;
            Ok::<_, Error>(count)
        };
        let (order, first) = match failures(DateOrder::DayFirst)?.cmp(&failures(DateOrder::MonthFirst)?) {
            std::cmp::Ordering::Less => (DateOrder::DayFirst, "day"),
            std::cmp::Ordering::Greater => (DateOrder::MonthFirst, "month"),
            std::cmp::Ordering::Equal => return Ok(None),
        };
        tracing::info!("{}: its dates have the {first} first", self.positions.name);
        Ok(Some(order))
    }

    /// Parses on another thread, while this one takes the events in chunks of exactly `size`.
    fn stream(
        &self,
        size: usize,
        mut others: impl FnMut(Found<'_>) -> Result<()> + Send,
        mut take: impl FnMut(&[Event]) -> Result<()>,
    ) -> Result<()> {
        let (sender, receiver) = mpsc::sync_channel::<Vec<Event>>(CHUNKS_IN_FLIGHT);
        let progress = progress_bar(format!("reading {}", self.positions.name), 0);
        std::thread::scope(|scope| {
            let reader = scope.spawn(|| {
                let (sender, mut chunk, mut failure) = (sender, Vec::new(), Ok(()));
                self.source.scan(
                    &self.positions,
                    &self.options,
                    self.options.events.date_order,
                    &progress,
                    &mut |found| {
                        let Found::Event(event) = found else {
                            failure = others(found);
                            return go_on_if(failure.is_ok());
                        };
                        chunk.push(event);
                        let is_refused = chunk.len() == size
                            && sender
                                .send(std::mem::replace(&mut chunk, Vec::with_capacity(size)))
                                .is_err();
                        go_on_if(!is_refused)
                    },
                )?;
                // Sending fails only if `take` has failed, and that error is the one returned.
                failure.map(|()| drop(sender.send(chunk)))
            });
            receiver.into_iter().try_for_each(|chunk| take(&chunk))?;
            reader
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }
}

impl CheckedFile {
    pub fn name(&self) -> &str {
        &self.file.positions.name
    }

    /// Passes on the events in batches of exactly `batch`, but for the last.
    pub fn read(&self, batch: usize, mut take: impl FnMut(&[Event]) -> Result<()>) -> Result<()> {
        let size = CHUNK_EVENTS.next_multiple_of(batch);
        self.file.stream(
            size,
            |_| Ok(()),
            |chunk| chunk.chunks(batch).try_for_each(&mut take),
        )
    }
}

/// All of a file's events, in memory. Changes to a database's rows come as the plain events that they amount to.
pub fn read_all(path: &Path, options: &FileOptions) -> Result<Vec<Event>> {
    let add = |(all, rows): &mut (Vec<Event>, Rows), events: &[Event]| {
        all.extend_from_slice(&rows.translate(events, &mut |_| {}));
    };
    let ((all, _), _) = EventFile::open(path, options)?.fold(Default::default, add)?;
    Ok(all)
}
