//! The roles that a field or column can have in an event, such as user or time, and their usual names.

use std::fmt::{self, Display};
use std::sync::LazyLock;

use compact_str::CompactString;
use foldhash::HashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    User,
    Item,
    Type,
    Value,
    Rating,
    Time,
    Id,
    Op,
    Into,
    Title,
    Categories,
    Description,
    Attributes,
    Vector,
    Items,
    List,
}

/// A name is one of these words followed by one of `ID_SUFFIXES`, as in `customer_id`. The words before the
/// `|` are also names by themselves.
const USER_WORDS: &str = "user customer visitor reviewer member client shopper buyer subscriber listener reader viewer \
    player | account profile person cust household u";
const ITEM_WORDS: &str = "item product movie book song track artist article business game video anime film | \
    content recipe place venue restaurant hotel app course news album show stock prod i";
const ID_SUFFIXES: [&str; 6] = ["id", "idx", "key", "code", "no", "number"];

const OTHER_NAMES: [(Role, &str); 16] = [
    (Role::User, "username"),
    (Role::Item, "asin sku isbn upc ean"),
    (
        Role::Type,
        "type event eventtype eventname action behavior behaviour behaviortype interactiontype actiontype",
    ),
    (
        Role::Value,
        "value eventvalue quantity qty count counts plays numplays playcount listencount clicks views weight strength",
    ),
    (
        Role::Rating,
        "rating ratings rate stars starrating score overall bookrating userrating reviewscore",
    ),
    (
        Role::Time,
        "time timestamp ts date datetime eventtime eventtimestamp eventdate createdat occurredat invoicedate orderdate \
         purchasedate reviewdate unixreviewtime unixtime ratedat transactiondate transactiontimestamp",
    ),
    (Role::Id, "id eventid messageid"),
    (Role::Op, "op"),
    (Role::Into, "into"),
    (
        Role::Title,
        "title name itemname productname movietitle booktitle",
    ),
    (Role::Categories, "categories category genres genre tags"),
    (
        Role::Description,
        "description itemdescription productdescription overview synopsis summary",
    ),
    (Role::Attributes, "attributes"),
    (Role::Vector, "vector embedding"),
    (Role::Items, "items"),
    (Role::List, "list"),
];

/// Names that count only where no field with a usual name is filled in.
const STAND_INS: [(Role, &str); 8] = [
    (Role::User, "anonymousid"),
    (Role::User, "userpseudoid"),
    (Role::User, "domainuserid"),
    (Role::Type, "feedbacktype"),
    (Role::Value, "interactionweight"),
    (Role::Value, "interactionstrength"),
    (Role::Value, "eventweight"),
    (Role::Value, "eventstrength"),
];

static NAMES: LazyLock<HashMap<CompactString, Role>> = LazyLock::new(|| {
    let mut names = HashMap::default();
    for (role, words) in [(Role::User, USER_WORDS), (Role::Item, ITEM_WORDS)] {
        names.extend(
            words
                .split_whitespace()
                .take_while(|&word| word != "|")
                .map(|word| (word.into(), role)),
        );
        for word in words.split_whitespace() {
            names.extend(ID_SUFFIXES.map(|suffix| (CompactString::from(word) + suffix, role)));
        }
    }
    for (role, words) in OTHER_NAMES {
        names.extend(words.split_whitespace().map(|word| (word.into(), role)));
    }
    names
});

impl Role {
    pub const ALL: [Self; 16] = [
        Self::User,
        Self::Item,
        Self::Type,
        Self::Value,
        Self::Rating,
        Self::Time,
        Self::Id,
        Self::Op,
        Self::Into,
        Self::Title,
        Self::Categories,
        Self::Description,
        Self::Attributes,
        Self::Vector,
        Self::Items,
        Self::List,
    ];

    /// The name in foldin's own events.
    pub fn name(self) -> &'static str {
        [
            "user",
            "item",
            "type",
            "value",
            "rating",
            "time",
            "id",
            "op",
            "into",
            "title",
            "categories",
            "description",
            "attributes",
            "vector",
            "items",
            "list",
        ][self as usize]
    }

    /// The role that a column or field of this name usually has.
    pub fn usually_named(name: &str) -> Option<Self> {
        NAMES.get(&plain_name(name)).copied()
    }

    /// Whether a field of this name stands in for the role's own, as a visitor's cookie does for their account.
    pub fn may_be_named(self, name: &str) -> bool {
        // The length spares most names the cost of being made plain.
        name.len() > 10 && STAND_INS.contains(&(self, plain_name(name).as_str()))
    }

    pub(super) fn takes_a_list(self) -> bool {
        matches!(self, Self::Categories | Self::Vector | Self::Items)
    }

    /// Whether only `item` events read this role.
    pub fn describes_an_item(self) -> bool {
        matches!(
            self,
            Self::Title | Self::Categories | Self::Description | Self::Attributes | Self::Vector
        )
    }

    /// Whether only events with an `op` read this role. If so, two fields that could fill it are no reason to
    /// reject other events.
    pub fn needs_an_op(self) -> bool {
        self.describes_an_item() || matches!(self, Self::Into | Self::Items | Self::List)
    }

    /// Whether an event may give this role's field twice.
    pub(super) fn is_lenient(self) -> bool {
        self.needs_an_op() && !matches!(self, Self::Title | Self::Categories)
    }
}

impl Display for Role {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// A name without its case, its punctuation or a type after a colon: `User_ID:token` is `userid`.
pub fn plain_name(name: &str) -> CompactString {
    name.chars()
        .take_while(|&c| c != ':')
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}
