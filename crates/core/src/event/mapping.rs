//! Finding each role's field in a JSON object, by the settings or by the usual names.

use std::borrow::Cow;

use super::json::{self, Object};
use super::{
    Cause, Cell, Event, EventSettings, Fields, Locale, Member, OpFields, Origin, Picks, Pointer, RecordKey,
    Reject, Role, Time, UnknownFields, excerpt,
};

/// The value of `events.fields.user` that means the record's key.
const RECORD_KEY: &str = "@key";

/// Where Segment's and Google Analytics' events have their fields. An object that names no item is tried as one
/// of theirs.
const TRACKERS: [(Role, &str); 4] = [
    (
        Role::Item,
        "/properties/products/*/product_id /properties/products/*/sku /properties/product_id /products/*/product_id \
         /items/*/item_id /ecommerce/items/*/item_id",
    ),
    (
        Role::Value,
        "/properties/products/*/quantity /properties/quantity /products/*/quantity /items/*/quantity \
         /ecommerce/items/*/quantity",
    ),
    (Role::Type, "event event_name"),
    (Role::Time, "timestamp event_timestamp"),
];

/// A database's date is a count of days from 1970. As a Unix time, one in this range would be on that first day.
const USUAL_DAYS: std::ops::Range<i64> = 10_000..47_000;

/// The JSON text of each role's field.
type RoleTexts<'a> = [Option<&'a str>; Role::ALL.len()];

/// What surrounds an object.
#[derive(Clone, Copy)]
pub(super) struct Context<'a, 'k> {
    pub key: &'a RecordKey<'k>,
    pub origin: Origin<'a>,
    pub warnings: &'a UnknownFields,
}

/// How to read one topic's objects, or one file's.
#[derive(Clone, Debug)]
pub(super) struct Mapping {
    settings: EventSettings,
    pointers: [Vec<Pointer>; Role::ALL.len()],
    /// The roles that have a pointer with a `*`.
    listed_roles: Vec<Role>,
    /// The same mapping, with [`TRACKERS`] for the roles that the settings leave open.
    as_tracker: Option<Box<Mapping>>,
    /// The same mapping, for a table that turns out to hold products.
    as_catalogue: Option<Box<Mapping>>,
}

impl Default for Mapping {
    fn default() -> Self {
        Self::new(&EventSettings::default())
    }
}

impl Mapping {
    pub fn new(settings: &EventSettings) -> Self {
        let settings = EventSettings { topics: Default::default(), ..settings.clone() };
        let as_tracker =
            (settings.fields[Role::Item as usize].is_empty() && !settings.items_only).then(|| {
                let mut fields = settings.fields.clone();
                for (role, places) in TRACKERS {
                    if fields[role as usize].is_empty() {
                        fields[role as usize] = places.split_whitespace().map(str::to_owned).collect();
                    }
                }
                Box::new(Self::of_places(settings.clone(), &fields))
            });
        let as_catalogue = (!settings.items_only)
            .then(|| Box::new(Self::new(&EventSettings { items_only: true, ..settings.clone() })));
        Self { as_tracker, as_catalogue, ..Self::of_places(settings.clone(), &settings.fields) }
    }

    fn of_places(settings: EventSettings, places: &[Vec<String>; Role::ALL.len()]) -> Self {
        let pointers =
            (places.each_ref()).map(|places| Vec::from_iter(places.iter().map(|place| Pointer::new(place))));
        // A catalogue's object is one item.
        let is_listed = |role: &Role| {
            (role.takes_a_list() || !settings.items_only)
                && pointers[*role as usize]
                    .iter()
                    .any(|pointer| pointer.list().is_some())
        };
        let listed_roles = Role::ALL.into_iter().filter(is_listed).collect();
        Self { settings, pointers, listed_roles, as_tracker: None, as_catalogue: None }
    }

    pub fn settings(&self) -> &EventSettings {
        &self.settings
    }

    pub fn locale(&self) -> Locale {
        Locale { date_order: self.settings.date_order, decimal_comma: false }
    }

    /// Passes on the object's event, or one for each element of its list of items. One that is skipped has none.
    pub fn events(
        &self,
        object: &Object<'_>,
        context: Context<'_, '_>,
        sink: &mut dyn FnMut(Result<Event, Reject>),
    ) {
        let found = self.find_roles(object);
        let names_no_item =
            |texts: &RoleTexts<'_>| texts[Role::Item as usize].or(texts[Role::Op as usize]).is_none();
        if let Some(tracker) = &self.as_tracker
            && found.as_ref().map_or(true, names_no_item)
            && tracker.points_at_an_item(object)
        {
            return tracker.events(object, context, sink);
        }
        if let Err(reject) = found.and_then(|texts| self.read(object, texts, context, sink)) {
            sink(Err(reject));
        }
    }

    pub fn points_at_an_item(&self, object: &Object<'_>) -> bool {
        self.pointers[Role::Item as usize].iter().any(|pointer| {
            pointer
                .follow_json(object)
                .map_or(true, |reached| !reached.values().is_empty())
        })
    }

    fn read<'a>(
        &self,
        object: &Object<'a>,
        mut texts: RoleTexts<'a>,
        context: Context<'_, '_>,
        sink: &mut dyn FnMut(Result<Event, Reject>),
    ) -> Result<(), Reject> {
        let items_only = self.settings.items_only;
        if items_only || texts[Role::Op as usize].is_some() {
            self.find_removals(object, &mut texts);
        }
        let fields = self.fields(object, &texts, context.key);
        let mut to_event = |mut fields: Fields<'_>| {
            self.settings.fill_in_type(&mut fields);
            if self.settings.skips(&fields) {
                return Ok(None);
            }
            let mut flaws = Vec::new();
            let event = if items_only {
                let mut row: Fields<'_> = fields;
                row.describe_an_item(other_members(object, &texts));
                row.to_event_noting(self.locale(), &mut flaws)?
            } else {
                fields.to_event_noting(self.locale(), &mut flaws)?
            };
            context.warnings.note_flaws(&flaws, context.origin);
            Ok(Some(event))
        };
        let picks = self.pick_from_lists(object)?;
        if picks.reach_into_a_list() {
            picks.events(&fields, &mut to_event, sink);
        } else if let Some(event) = to_event(fields)? {
            if let Some(op) = OpFields::of(&event).filter(|_| !items_only) {
                let read = Role::ALL.map(|role| texts[role as usize].filter(|_| op.reads(role)));
                for_each_unread(object, &read, &|name| {
                    context.warnings.note(op, name, context.origin)
                });
            }
            sink(Ok(event));
        }
        Ok(())
    }

    /// A table's row is one event, whatever its `op` column says. `None` if its type is one to skip. `vet` sees the
    /// fields first.
    pub fn event_of_row(
        &self,
        row: &Object<'_>,
        key: &RecordKey<'_>,
        vet: &dyn Fn(&Fields<'_>) -> Result<(), Reject>,
    ) -> Result<Option<Event>, Reject> {
        // A row's key is seldom its user, so it does not stand in for one who is null.
        let no_key = RecordKey::new(None);
        let texts = self.find_roles(row)?;
        let mut fields = if self.has_field(row, Role::User) {
            self.fields(row, &texts, &no_key)
        } else {
            self.fields(row, &texts, key)
        };
        fields[Role::Op] = Cell::Empty;
        fields[Role::Id] = Cell::Empty;
        if let Cell::Number(number) = fields[Role::Time]
            && let Some(days) = number.parse().ok().filter(|days| USUAL_DAYS.contains(days))
        {
            fields[Role::Time] = Cell::Time(Time::from_millis(days * 86_400_000));
        }
        self.settings.fill_in_type(&mut fields);
        if self.settings.skips(&fields) {
            return Ok(None);
        }
        vet(&fields)?;
        fields.to_event(self.locale()).map(Some)
    }

    /// The `item` event for a row of a table of products.
    pub fn item_of_row(&self, row: &Object<'_>, context: Context<'_, '_>) -> Result<Option<Event>, Reject> {
        let mut result = Ok(None);
        let catalogue = self.as_catalogue.as_deref().unwrap_or(self);
        catalogue.events(row, context, &mut |event| result = event.map(Some));
        result
    }

    /// Whether a member of this name would fill the role.
    pub fn is_named(&self, name: &str, role: Role) -> bool {
        match &self.pointers[role as usize][..] {
            [] => Role::usually_named(name) == Some(role),
            pointers => name == role.name() || pointers.iter().any(|pointer| pointer.head() == name),
        }
    }

    /// Whether the object has a member for the role, even one that is null.
    pub fn has_field(&self, object: &Object<'_>, role: Role) -> bool {
        object.0.iter().any(|(name, _)| self.is_named(name, role))
    }

    /// The JSON text of the role's field, if it is filled in.
    pub fn text_of<'a>(&self, object: &Object<'a>, role: Role) -> Option<&'a str> {
        self.find_roles(object).ok()?[role as usize].filter(|text| is_filled(text))
    }

    fn pick_from_lists<'a, 'o: 'a>(&'a self, object: &Object<'o>) -> Result<Picks<'a>, Reject> {
        let mut picks = Picks::default();
        for &role in &self.listed_roles {
            for pointer in &self.pointers[role as usize] {
                picks.add(role, pointer, pointer.follow_json(object)?);
            }
        }
        Ok(picks)
    }

    /// Finds the field for each role, outside any list. Those that the settings name come first, and then the one
    /// with foldin's own name. If the settings name none, a field with a usual name will do, provided that it is
    /// the only one.
    fn find_roles<'a>(&self, object: &Object<'a>) -> Result<RoleTexts<'a>, Reject> {
        let mut own = [None; Role::ALL.len()];
        let mut usual: [Option<(&str, &'a str)>; Role::ALL.len()] = [None; Role::ALL.len()];
        let mut ambiguity = [None; Role::ALL.len()];
        for (key, value) in object.0.iter().filter(|(_, value)| *value != "null") {
            let mut pointers = self.pointers.iter().flatten();
            if pointers.any(|pointer| !pointer.is_nested() && pointer.head() == key) {
                continue;
            }
            if let Some(role) = Role::ALL.into_iter().find(|role| role.name() == key) {
                if own[role as usize].replace(*value).is_some() && !role.is_lenient() {
                    return Err(Cause::Field.because(format!("{role} is given twice")));
                }
            } else if let Some(role) = Role::usually_named(key).filter(|_| !value.starts_with('{')) {
                match usual[role as usize] {
                    Some(_) if !is_filled(value) => continue,
                    Some((rival, text)) if is_filled(text) => ambiguity[role as usize] = Some(rival),
                    _ => {}
                }
                usual[role as usize] = Some((key, value));
            }
        }
        let mut texts = RoleTexts::default();
        for role in Role::ALL {
            let at = role as usize;
            let mut text = None;
            for pointer in &self.pointers[at] {
                text = first_filled(text, || object.find(pointer.steps()));
            }
            // An empty text removes one of an item's fields, so there it is no gap to fill.
            let fall_back = |text: Option<&'a str>, next| match text {
                Some(_) if role.describes_an_item() => text,
                _ => first_filled(text, || next),
            };
            text = fall_back(text, own[at]);
            if let Some((name, value)) = usual[at].filter(|_| self.settings.fields[at].is_empty()) {
                if let Some(rival) = ambiguity[at].filter(|_| text.is_none() && self.must_be_sure_of(role)) {
                    let (rival, name) = (excerpt(rival, 40), excerpt(name, 40));
                    let reason = format!(
                        "{rival} and {name} could both be the {role}: choose with events.fields.{role}"
                    );
                    return Err(Cause::Field.because(reason));
                }
                text = fall_back(
                    text,
                    Some(value).filter(|_| text.is_none() || ambiguity[at].is_none()),
                );
            }
            texts[at] = text;
        }
        Ok(texts)
    }

    /// Whether two fields that could both fill the role are a reason to reject an event.
    fn must_be_sure_of(&self, role: Role) -> bool {
        if self.settings.items_only {
            role == Role::Item
        } else {
            !role.needs_an_op()
        }
    }

    /// A null removes one of an item's fields, as an empty text does.
    fn find_removals<'a>(&self, object: &Object<'a>, texts: &mut RoleTexts<'a>) {
        for role in Role::ALL.into_iter().filter(|role| role.describes_an_item()) {
            let is_null = || {
                let mut pointers = self.pointers[role as usize].iter();
                object.has(role.name()) || pointers.any(|pointer| object.has_null_at(pointer.steps()))
            };
            if texts[role as usize].is_none() && object.get(role.name()).is_none() && is_null() {
                texts[role as usize] = Some("\"\"");
            }
        }
    }

    fn fields<'a, 'o: 'a>(
        &self,
        object: &Object<'o>,
        texts: &RoleTexts<'a>,
        key: &'a RecordKey<'_>,
    ) -> Fields<'a> {
        let mut fields = Fields::default();
        for role in Role::ALL {
            fields[role] = match texts[role as usize] {
                None => continue,
                // It is parsed only if the event turns out to be about an item.
                Some(json) if role == Role::Attributes && json.starts_with('{') => Cell::Loose(json),
                Some(json) => json::cell(json),
            };
        }
        if self.takes_user_from_key(object, &fields[Role::User])
            && let Some(user) = key.user()
        {
            fields[Role::User] = user;
        }
        for role in [Role::User, Role::Type, Role::Value] {
            if fields[role].is_empty() && self.settings.fields[role as usize].is_empty() {
                let stands_in =
                    |(name, value): &&(Cow<'o, str>, &str)| role.may_be_named(name) && is_filled(value);
                if let Some((_, json)) = object.0.iter().find(stands_in) {
                    fields[role] = json::cell(json);
                }
            }
        }
        fields
    }

    /// The key stands in for a user who is not there at all. Among fallbacks, it has its place as any other has.
    fn takes_user_from_key(&self, object: &Object<'_>, found: &Cell<'_>) -> bool {
        let pointers = &self.pointers[Role::User as usize];
        match pointers
            .iter()
            .position(|pointer| pointer.steps() == [RECORD_KEY])
        {
            Some(at) => {
                !(pointers[..at].iter()).any(|earlier| object.find(earlier.steps()).is_some_and(is_filled))
            }
            None => pointers.is_empty() && matches!(found, Cell::Empty),
        }
    }
}

fn is_filled(json: &str) -> bool {
    !matches!(json, "null" | "\"\"")
}

/// `text` if it is filled in, or else the next candidate if there is one.
fn first_filled<'a>(text: Option<&'a str>, next: impl FnOnce() -> Option<&'a str>) -> Option<&'a str> {
    text.filter(|text| is_filled(text)).or_else(next).or(text)
}

/// The members of a catalogue's object that are attributes: all but its item, its `op` and the item's fields.
fn other_members<'a>(object: &Object<'a>, texts: &RoleTexts<'a>) -> Vec<Member<'a>> {
    let is_read = |role: &Role| match role {
        Role::Id => texts[Role::Item as usize].is_none(),
        _ => matches!(role, Role::Item | Role::Op) || role.describes_an_item(),
    };
    let roles = || Role::ALL.into_iter().filter(is_read);
    let is_taken = |name: &str, value: &str| {
        let span = value.as_bytes().as_ptr_range();
        roles().any(|role| {
            role.name() == name || texts[role as usize].is_some_and(|text| span.contains(&text.as_ptr()))
        })
    };
    let others = object.0.iter().filter(|(name, value)| !is_taken(name, value));
    others
        .map(|(name, value)| (name.clone(), json::cell(value)))
        .collect()
}

/// Names each member that has a value and is not among the texts that were read, which are slices of
/// the object's own text. Where a pointer reaches into a member, that member's members are looked at.
fn for_each_unread(object: &Object<'_>, read: &RoleTexts<'_>, visit: &dyn Fn(&str)) {
    for (name, value) in object
        .0
        .iter()
        .filter(|(_, value)| !matches!(*value, "null" | "\"\""))
    {
        let span = value.as_bytes().as_ptr_range();
        if !read.iter().flatten().any(|text| span.contains(&text.as_ptr())) {
            visit(name);
        } else if value.starts_with('{')
            && !read.iter().flatten().any(|text| text.as_ptr() == span.start)
            && let Ok(inner) = Object::parse(value)
        {
            for_each_unread(&inner, read, &|inner_name| visit(&format!("{name}/{inner_name}")));
        }
    }
}
