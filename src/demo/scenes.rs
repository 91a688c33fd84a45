//! The demo's scenes. They choose their users and items from the state, so they work on any log.

use std::time::Instant;

use foldin_core::engine::State;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::query;
use foldin_core::query::UserQuery;
use foldin_core::ranking::Request;
use foldin_core::select::Top;
use serde_json::json;

use super::shop::event;
use super::stage::{SHOWN, Stage};

const NEW_ITEM: &str = "brand-new item";
const FIRST_BUYERS: usize = 3;
const LATER_BUYERS: usize = 40;

struct Cast {
    shopper: String,
    latest: Vec<String>,
    /// A popular item far from the shopper's taste, and then the items most like it.
    elsewhere: Vec<String>,
    /// The users who have interacted with the first item of `elsewhere`, most recent first.
    fans: Vec<String>,
}

/// Returns the popular item that the story was about.
pub(super) fn play(stage: &mut Stage<'_>) -> Result<String> {
    let state = stage.state.read();
    let (events, users, items) = (
        state.progress().events,
        state.history().users().count(),
        state.history().items().count(),
    );
    let cast = Cast::choose(&state);
    drop(state);
    stage.say(&format!(
        "\n{events} events by {users} users on {items} items have gone through the broker.\n"
    ))?;
    let cast =
        cast.ok_or_else(|| Error::input("the log is too small for the demo: every user has had every item"))?;
    a_list_follows_its_user(stage, &cast)?;
    a_new_item_takes_off(stage, &cast)?;

    let (seconds, model) = (stage.retrain()?, stage.state.read().model_number());
    stage.say(&format!(
        "5. A retrain runs in the background, and model {model} is swapped in after {seconds:.2} s."
    ))?;
    let list = stage.state.read().recommend(&cast.shopper, &Request::top(SHOWN));
    let items: Vec<String> = list.items.into_iter().map(|entry| entry.item).collect();
    stage.say(&format!(
        "   The lists that it changes are published again.\n   list    {}\n",
        stage.titles(&items)
    ))?;
    Ok(cast.elsewhere[0].clone())
}

fn a_list_follows_its_user(stage: &mut Stage<'_>, cast: &Cast) -> Result<()> {
    let (shopper, lists) = (&cast.shopper, stage.listen()?);
    let before = stage.answer_to(&lists, shopper, &[liking(stage, shopper, &cast.latest[0])?])?;
    stage.say(&format!(
        "1. The user {shopper:?} has lately had {}.\n   before  {}",
        stage.titles(&cast.latest),
        stage.titles(&before)
    ))?;
    let (first, others) = cast.elsewhere.split_at(1);
    let start = Instant::now();
    let after = stage.answer_to(&lists, shopper, &[liking(stage, shopper, &first[0])?])?;
    stage.say(&format!(
        "   They click on {}. {:.1} ms later a new list is on the topic.\n   after   {}\n",
        stage.titles(first),
        start.elapsed().as_secs_f64() * 1000.0,
        stage.titles(&after)
    ))?;
    if others.is_empty() {
        return Ok(());
    }
    let more = others
        .iter()
        .map(|item| liking(stage, shopper, item))
        .collect::<Result<Vec<_>>>()?;
    let later = stage.answer_to(&lists, shopper, &more)?;
    stage.say(&format!(
        "2. Their taste shifts: {}. The list follows, with no retrain.\n   after   {}\n",
        stage.titles(others),
        stage.titles(&later)
    ))
}

fn a_new_item_takes_off(stage: &mut Stage<'_>, cast: &Cast) -> Result<()> {
    let beside = stage.titles(&cast.elsewhere[..1]);
    let (first, others) = cast.fans.split_at(FIRST_BUYERS.min(cast.fans.len()));
    let (later, bystanders) = others.split_at(LATER_BUYERS.min(others.len() / 2));
    let buy = |stage: &mut Stage<'_>, users: &[String]| {
        let events = users
            .iter()
            .map(|user| liking(stage, user, NEW_ITEM))
            .collect::<Result<Vec<_>>>()?;
        // Each list that arrives shows that the service has processed the events before it, including item
        // fold-in.
        let lists = stage.listen()?;
        users
            .iter()
            .zip(events)
            .try_for_each(|(user, event)| stage.answer_to(&lists, user, &[event]).map(drop))
    };

    buy(stage, first)?;
    stage.say(&format!(
        "3. A brand-new item is bought by {} people who have had {beside}.",
        first.len()
    ))?;
    let found = describe_new_item(&stage.state.read());
    match found {
        Some((like, buyers)) => stage.say(&format!(
            "   It has its vector at once, with no retrain.\n   most like         {}\n   likeliest buyers  {}\n",
            stage.titles(&like),
            buyers.join(" · ")
        ))?,
        None => stage.say("   Item fold-in is off, so it waits for a retrain.\n")?,
    }

    buy(stage, later)?;
    let state = stage.state.read();
    let holds = |user: &&String| {
        let list = state.recommend(user, &Request::top(state.settings().count));
        list.items.iter().any(|it| it.item == NEW_ITEM)
    };
    let holders = bystanders.iter().filter(holds).count();
    drop(state);
    stage.say(&format!(
        "4. It takes off, with {} more buyers. Of {} other people who have had {beside},\n   \
         it is now on the lists of {holders}. Still no retrain.\n",
        later.len(),
        bystanders.len()
    ))
}

/// The items most like it, and its likeliest buyers.
fn describe_new_item(state: &State) -> Option<(Vec<String>, Vec<String>)> {
    let item = query::require_item(state, NEW_ITEM).ok()?;
    let mut top = Top::new(SHOWN);
    query::offer_users(
        state,
        state.fold_in()?,
        &UserQuery::ForItem { item, include_seen: false },
        0..usize::MAX,
        &mut top,
    );
    let like = query::similar_items(state, item, SHOWN)
        .items
        .into_iter()
        .map(|entry| entry.item);
    let buyers = query::audience(state, item, &top.into_sorted())
        .users
        .into_iter()
        .map(|entry| entry.user.escape_debug().to_string());
    Some((like.collect(), buyers.collect()))
}

fn liking(stage: &Stage<'_>, user: &str, item: &str) -> Result<Event> {
    match stage.is_explicit() {
        true => Event::rating(user, item, query::top_rating(&stage.state.read()).into()),
        false if item == NEW_ITEM => event(&json!({ "user": user, "item": item, "type": "purchase" })),
        false => Event::click(user, item),
    }
}

impl Cast {
    fn choose(state: &State) -> Option<Self> {
        let (history, model) = (state.history(), state.model()?);
        let pairs = |user: UserIndex| history.user(user).pairs.len();
        // A short history is the easiest to read, and one click changes its list the most.
        let shopper = history
            .present_users()
            .filter(|&user| {
                !state.signals().recent_items(user).is_empty() && pairs(user) < history.items().count()
            })
            .min_by_key(|&user| pairs(user).abs_diff(SHOWN - 1))?;
        let (is_unseen, name) = (
            |item: &ItemIndex| state.ranker().may_list(Some(shopper), *item),
            |item| history.items().name(item),
        );

        let mut popular: Vec<ItemIndex> = history
            .items()
            .all()
            .filter(is_unseen)
            .filter(|&item| model.knows(item))
            .collect();
        popular.sort_by_key(|&item| std::cmp::Reverse(history.item_pairs(item)));
        let (_, vector) = query::require_user(state, history.users().name(shopper)).ok()?;
        let fit = |item: &&ItemIndex| model.factors().score(&vector, **item);
        let far = *popular.iter().take(20).min_by(|a, b| fit(a).total_cmp(&fit(b)))?;
        let like_it = query::similar_items(state, far, 10)
            .items
            .into_iter()
            .map(|entry| entry.item);
        let like_it = like_it
            .filter(|item| history.items().find(item).as_ref().is_some_and(is_unseen))
            .take(2);

        let mut fans: Vec<UserIndex> = history
            .present_users()
            .filter(|&user| history.user(user).pair(far).is_some())
            .collect();
        fans.sort_by_key(|&user| {
            state
                .signals()
                .recent_items(user)
                .iter()
                .rev()
                .take_while(|&&item| item != far)
                .count()
        });
        Some(Self {
            shopper: history.users().name(shopper).to_owned(),
            latest: state
                .signals()
                .recent_items(shopper)
                .iter()
                .rev()
                .map(|&item| name(item).to_owned())
                .collect(),
            elsewhere: [name(far).to_owned()].into_iter().chain(like_it).collect(),
            fans: fans
                .into_iter()
                .take(200)
                .map(|user| history.users().name(user).to_owned())
                .collect(),
        })
    }
}
