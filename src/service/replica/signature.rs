//! What a publisher writes beside the offsets that it commits, for the replicas that stand by.

use std::fmt::{self, Display};

use foldin_core::error::{Error, Result};

use crate::kafka::{KafkaSettings, Offset, Partition};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Signature {
    /// What its history began with. `None` for a state from before origins were noted.
    pub origin: Option<u64>,
    /// The named lists that the topics hold for every user. `None` while they are being published again.
    pub lists: Option<u64>,
    /// Whether every reject before these offsets is on its topic.
    pub has_all_rejects: bool,
}

/// What the group's last publisher has committed. No list on the topics knows of a later event.
#[derive(Clone, Default)]
pub(super) struct Published {
    pub offsets: Vec<(Partition, Offset)>,
    /// `None` unless it was a replica.
    pub signature: Option<Signature>,
}

impl Published {
    pub fn from_commits(commits: Vec<(Partition, Offset, String)>) -> Self {
        Self {
            signature: commits.first().and_then(|(.., text)| Signature::parse(text)),
            offsets: commits
                .into_iter()
                .map(|(partition, offset, _)| (partition, offset))
                .collect(),
        }
    }

    /// Fails if the publisher's history began otherwise. This replica would then replace its lists with wrong ones,
    /// and delete those of the users whom it lacks.
    pub fn check_origin(&self, own: Option<u64>, group: &str) -> Result<()> {
        match (self.signature.and_then(|signature| signature.origin), own) {
            (Some(theirs), Some(own)) if theirs != own => Err(Error::system(format!(
                "the replicas of the group {group} began with another history than this state did: from another file, \
                 or at other offsets. Start this one on a new folder, with --from and a running replica's address. \
                 To replace their history, stop them all and start this one once with --take-over"
            ))),
            _ => Ok(()),
        }
    }
}

/// Changes when a named list with a topic for each user is added, changed or removed. It is 0 with none.
pub(super) fn fingerprint_of_lists(kafka: &KafkaSettings) -> u64 {
    let hash = |seed, list: &foldin_core::query::ListTopic| {
        xxhash_rust::xxh3::xxh3_64_with_seed(list.topic.as_bytes(), seed ^ list.fingerprint)
    };
    kafka.user_lists().fold(0, hash)
}

impl Signature {
    /// A later release may add words at the end.
    fn parse(text: &str) -> Option<Self> {
        let mut words = text.strip_prefix("replica 1 ")?.split(' ');
        let mut number = || words.next().map(|word| u64::from_str_radix(word, 16).ok());
        Some(Self { origin: number()?, lists: number()?, has_all_rejects: number()? == Some(1) })
    }
}

impl Display for Signature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [origin, lists] = [self.origin, self.lists]
            .map(|number| number.map_or("-".to_owned(), |number| format!("{number:x}")));
        write!(
            formatter,
            "replica 1 {origin} {lists} {}",
            u8::from(self.has_all_rejects)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_is_read_back_and_no_other_process_s_is_taken_for_one() {
        let signature = Signature { origin: Some(0xabc), lists: None, has_all_rejects: true };
        assert_eq!(signature.to_string(), "replica 1 abc - 1");
        assert_eq!(Signature::parse("replica 1 abc - 1 more"), Some(signature));
        for other in ["", "foldin 00ff 1 2", "http://127.0.0.1:8080", "replica 1 abc"] {
            assert_eq!(Signature::parse(other), None);
        }
    }
}
