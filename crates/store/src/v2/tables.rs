//! The tables of a state folder. They are in the order of `Change`'s variants, which both reading and a bulk write
//! rely on.

pub const SETTINGS: u8 = b'a';
pub const PROGRESS: u8 = b'b';
pub const POSITIONS: u8 = b'c';
pub const REFRESH: u8 = b'd';
pub const EVENT_TYPES: u8 = b'e';
pub const ITEMS: u8 = b'f';
pub const USERS: u8 = b'g';
pub const EVENT_IDS: u8 = b'h';
pub const PAIRS: u8 = b'i';
pub const REJECTS: u8 = b'j';
pub const MODEL: u8 = b'k';
pub const MODEL_CHUNKS: u8 = b'l';
pub const IMPORTED_USERS: u8 = b'm';
pub const SIGNALS: u8 = b'n';
pub const LEARNED: u8 = b'o';
pub const LIVE_ITEMS: u8 = b'p';
pub const TOTALS: u8 = b'q';
pub const ITEM_PAIRS: u8 = b'r';
pub const CLICKS: u8 = b's';
pub const USER_IDS: u8 = b't';
pub const ERASURES: u8 = b'u';
pub const TRACES: u8 = b'v';
pub const IDENTITIES: u8 = b'x';
pub const NOTES: u8 = b'y';
pub const ROWS: u8 = b'z';
