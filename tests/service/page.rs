//! The live page's preview and experiments, on the demo, in a real browser.

use serde_json::{Value, json};

use crate::browser::{Browser, ENTER};
use crate::support::http::Http;
use crate::support::process::{Running, eventually, holds};
use crate::support::{Desk, assert_says, number};

pub const LIST: &str = "#list .name";
pub const HISTORY: &str = "#history .name";

/// The demo, with its page open on `ann`, who has had two items. No made-up shopper moves her lists.
fn open_shop(desk: &Desk) -> (Running, Http, Browser) {
    let mut demo = Running::start(&mut desk.command("demo --serve --set http.listen=127.0.0.1:0"));
    demo.says("The shop is open at ");
    let http = demo.http();
    let events = json!([
        // The demo's story may have sold it out.
        { "op": "item", "item": "sku-0", "attributes": { "in_stock": true } },
        { "user": "ann", "item": "sku-0", "type": "purchase" },
        { "user": "ann", "item": "sku-2", "type": "click" },
    ]);
    http.post("/events", &events.to_string()).json(200);
    let browser = Browser::open(&format!("{}/#user=ann", http.address));
    browser.texts_when(HISTORY, |history| history.len() == 2);
    (demo, http, browser)
}

/// The ids of the items on the page's list.
pub fn listed(browser: &Browser) -> Vec<String> {
    let ids = browser.evaluate("[...document.querySelectorAll('#list li')].map((it) => it.dataset.item)");
    serde_json::from_value(ids).unwrap()
}

fn button(item: &str, name: &str) -> String {
    format!("#list li[data-item=\"{item}\"] .{name}")
}

fn title(http: &Http, item: &str) -> String {
    let items = http.json(&format!("/items?item={item}"));
    items["items"][0]["title"].as_str().unwrap_or(item).to_owned()
}

fn version(http: &Http) -> Value {
    http.json("/users/ann/history")["version"].take()
}

/// Waits until the page has the list at this path, by its titles.
#[track_caller]
fn shows_list(browser: &Browser, http: &Http, path: &str) {
    eventually(|| {
        let list = http.json(&format!("{path}&details=true"));
        let entries = list["items"].as_array().unwrap().iter();
        let titles = Vec::from_iter(entries.map(|it| it["title"].as_str().or(it["item"].as_str()).unwrap()));
        let shown = browser.texts(LIST);
        // The shop is open, so the list may have moved since the page asked.
        browser.evaluate("document.getElementById('find').requestSubmit()");
        holds(!shown.is_empty() && shown == titles, (path, &shown, titles))
    });
}

fn type_in(browser: &Browser, field: &str, text: &str) {
    browser.clear(field);
    browser.press(field, &format!("{text}{ENTER}"));
}

#[test]
fn a_click_goes_through_the_broker_and_changes_the_list() {
    let desk = Desk::new();
    let (demo, http, browser) = open_shop(&desk);
    browser.point_at("#list");
    for by_keyboard in [false, true] {
        let item = listed(&browser).remove(0);
        if by_keyboard {
            browser.press(&button(&item, "click"), ENTER)
        } else {
            browser.click(&button(&item, "click"))
        }
        let title = title(&http, &item);
        browser.says("#note", &format!("{title} went through the broker"));
        assert_eq!(browser.texts(HISTORY)[0], title);
        assert!(listed(&browser).len() == 10 && !listed(&browser).contains(&item));
    }
    // The row has gone, and another Enter must not send the next one.
    assert_eq!(browser.evaluate("document.activeElement.id"), "list");

    browser.says("#rejects", "five stars");
    browser.texts_when("#signals .name", |groups| groups.contains(&"factors".into()));
    assert!(!browser.texts("#signals .aside").contains(&String::new()));
    browser.says("#glossary", "was on their last published list");
    browser.texts_when("figcaption b", |readings| {
        readings.iter().all(|it| it.starts_with(char::is_numeric))
    });
    let outsiders = "performance.getEntriesByType('resource').filter((it) => !it.name.startsWith(origin))";
    assert_eq!(browser.evaluate(outsiders), json!([]));
    // The page may have asked for ann's history before the service had her.
    let complaints = browser.console();
    let mut complaints = complaints.as_array().unwrap().iter().map(Value::to_string);
    assert_eq!(complaints.find(|it| !it.contains("users/ann/history")), None);
    browser.screenshot("wide");
    drop(browser);
    demo.stop();
}

#[test]
fn nothing_but_one_press_of_its_own_button_sends_an_item() {
    let desk = Desk::new();
    let (_demo, http, browser) = open_shop(&desk);

    // A new model redraws the list. The focus stays on the same item's "why", unless that item has left.
    let item = listed(&browser).remove(1);
    browser.press(&button(&item, "why"), ENTER);
    let before = browser.texts("#list-about").remove(0);
    http.post("/retrain", "").json(202);
    browser.texts_when("#list-about", |about| {
        about[0].split(',').next() != before.split(',').next()
    });
    let focused = format!(
        "document.activeElement === (document.querySelector('{}') ?? document.getElementById('list'))",
        button(&item, "why")
    );
    assert_eq!(browser.evaluate(&focused), true);
    browser.press(":focus", ENTER);

    // The second half of this double click comes after the new list, and so lands on another item.
    browser.click_as_part_of_a_series("#list .click", 1);
    browser.says("#note", "went through the broker");
    let note = browser.texts("#note");
    browser.click_as_part_of_a_series("#list .click", 2);
    assert_eq!(browser.texts("#note"), note);
    assert_eq!(version(&http), 3);

    // An event that is acknowledged and never applied brings no new list, and the page says so.
    browser.evaluate(
        "void (window.fetch = ((real) => (path, options) => \
         path === 'events' ? Promise.resolve(Response.json({ events: 1 })) : real(path, options))(fetch))",
    );
    browser.click("#list .click");
    browser.says("#note", "no new list came");
}

#[test]
fn any_list_is_previewed_for_a_user_an_item_or_a_basket() {
    let desk = Desk::new();
    let (_demo, http, browser) = open_shop(&desk);
    let offer = http.json("/lists");
    let all = ["lists", "experiments"]
        .iter()
        .flat_map(|part| offer[part].as_array().unwrap());
    let mut names = Vec::from_iter(all.map(|it| it["name"].as_str().unwrap()));
    let mut choices = browser.texts("#name option");
    names.sort_unstable();
    choices.sort_unstable();
    assert_eq!(choices, names);
    assert_eq!(names.len(), 13);

    // A list that needs an item starts with the user's latest.
    browser.click("#name option[value=cheaper]");
    browser.says("#list-rules", &format!("Viewing {}", title(&http, "sku-2")));
    browser.says("#list-rules", "price < viewed.price");
    for name in names {
        browser.click(&format!("#name option[value={name}]"));
        shows_list(&browser, &http, &format!("/lists/{name}?user=ann&item=sku-2"));
    }

    browser.click("#name option[value=front-page]");
    let arm = http.json("/lists/front-page?user=ann")["arm"].take();
    browser.says(
        "#list-rules",
        &format!("“{}” of the experiment front-page", arm.as_str().unwrap()),
    );

    browser.go("#list=together&basket=sku-27,sku-29");
    browser.says("#list-heading", "together");
    shows_list(&browser, &http, "/lists/together?basket=sku-27,sku-29");
    assert_eq!(browser.texts(HISTORY).len(), 0);

    browser.go("#list=popular");
    browser.says("#list-heading", "popular");
    type_in(&browser, "#filter", "prise < 20");
    browser.says("#problem", r#"did you mean "price"?"#);
    assert_eq!(listed(&browser).len(), 0);
    type_in(&browser, "#filter", "price < 20");
    shows_list(&browser, &http, "/lists/popular?filter=price%3C20");
    assert_eq!(browser.texts("#problem"), [""]);

    browser.click("#list .view");
    browser.says("#list-heading", "similar");
    let item = browser.evaluate("document.getElementById('item').value");
    shows_list(
        &browser,
        &http,
        &format!("/lists/similar?filter=price%3C20&item={}", item.as_str().unwrap()),
    );
}

#[test]
fn the_preview_follows_hides_links_and_long_histories_and_shows_ids_and_titles_as_text() {
    let desk = Desk::new();
    let (_demo, http, browser) = open_shop(&desk);
    // A list holds still under the pointer, but not with a hidden item on it.
    browser.point_at("#list");
    let item = listed(&browser).remove(0);
    http.post("/events", &json!({ "op": "hide", "item": item }).to_string())
        .json(200);
    eventually(|| holds(!listed(&browser).contains(&item), &item));
    assert_eq!(listed(&browser).len(), 10);

    let old = |number| json!({ "user": "bob", "item": format!("sku-{number}"), "type": "cart", "time": "2020-06-15T12:00:00Z" });
    http.post(
        "/events",
        &Value::from_iter((0..18).chain([17]).map(old)).to_string(),
    )
    .json(200);
    browser.go("#user=bob");
    browser.says("#history-about", "10 of 18 items");
    browser.texts_when("#history .aside", |captions| captions[0].starts_with("cart ×2"));
    assert_says(&browser.texts("#history .aside")[0], &["2020"]);
    browser.click("#more");
    browser.texts_when(HISTORY, |history| history.len() == 18);
    assert_eq!(browser.evaluate("document.getElementById('more').hidden"), true);

    let (user, title) = ("<b>a/b</b> #1", "<img src=x onerror=alert(1)>");
    let events = json!([
        { "op": "item", "item": "<i>,", "title": title, "attributes": { "odd": "<i>x</i>" } },
        { "user": user, "item": "<i>,", "type": "purchase" },
        { "op": "impression", "user": user, "items": ["sku-1"], "list": "<i>list</i>" },
    ]);
    http.post("/events", &events.to_string()).json(200);
    eventually(|| {
        holds(
            http.get("/items?item=%3Ci%3E%2C").text.contains("onerror"),
            "for the title",
        )
    });
    browser.click("#name option[value=again]");
    browser.says("#list-heading", "again");
    type_in(&browser, "#user", user);
    browser.texts_when(HISTORY, |history| history == [title]);
    browser.says("#experiments", "<i>list</i>");
    assert_eq!(browser.texts("main img, main i, #preview b").len(), 0);
}

#[test]
fn each_arm_is_shown_with_its_interval_and_whether_its_difference_is_noise() {
    let desk = Desk::new();
    let lists = "arms = { control = 'personal', good = 'popular', same = 'trending', poor = 'again' }";
    desk.write(
        "foldin.toml",
        format!("http.listen = '127.0.0.1:0'\n[experiments.home]\n{lists}"),
    );
    desk.write("clicks.csv", crate::support::planted::clicks(500));
    desk.run("train clicks.csv");
    let serve = || Running::start(&mut desk.command("serve --config foldin.toml"));
    let mut server = serve();
    let (http, mut log) = (server.http(), String::new());
    for user in 0..600 {
        let list = http.json(&format!("/lists/home?user=u{user}"));
        let clicks_in_ten = match list["arm"].as_str().unwrap() {
            "good" => 8,
            "poor" => 0,
            _ => 4,
        };
        let user_id = format!("u{user}");
        log += &format!(
            "{}\n",
            json!({ "op": "impression", "user": user_id, "items": ["1"], "list": "home" })
        );
        if user % 10 < clicks_in_ten {
            log += &format!("{}\n", json!({ "user": user_id, "item": "1" }));
        }
    }
    server.stop();
    desk.write("shown.jsonl", log);
    desk.run("train shown.jsonl --config foldin.toml");

    let mut server = serve();
    let http = server.http();
    let browser = Browser::open(&http.address);
    browser.texts_when(".experiment .verdict .name", |verdicts| {
        verdicts == ["The baseline", "Better", "Worse", "Still noise"]
    });
    let status = http.json("/status");
    let arms = status["click_rates"]["experiments"][0]["arms"]
        .as_array()
        .unwrap();
    for (arm, shown) in arms.iter().zip(browser.texts(".experiment .rate .aside")) {
        let (low, high) = shown.split_once("% to ").unwrap();
        for (end, shown) in [("low", low), ("high", high.trim_end_matches('%'))] {
            let expected = 100.0 * number(&arm["rate"][end]);
            assert!((shown.parse::<f64>().unwrap() - expected).abs() < 0.06, "{arm}");
        }
    }
    assert_eq!(browser.texts(".lists li").len(), 4);
}

#[test]
fn on_a_phone_the_answer_to_a_tap_is_on_the_screen() {
    let desk = Desk::new();
    let (_demo, _, browser) = open_shop(&desk);
    browser.resize(360, 640);
    let comes_into_view = |id: &str| {
        let test = format!(
            "(({{ top, bottom }}) => top >= 0 && bottom <= innerHeight)(document.getElementById('{id}').getBoundingClientRect())"
        );
        eventually(|| holds(browser.evaluate(&test) == true, id));
    };
    browser.click("#list .why");
    comes_into_view("why-about");
    browser.click("#list .click");
    browser.says("#note", "went through the broker");
    comes_into_view("note");
    browser.click("#list li:last-child .view");
    browser.says("#list-heading", "similar");
    comes_into_view("list-heading");
    assert_eq!(
        browser.evaluate("document.documentElement.scrollWidth <= innerWidth"),
        true
    );
    browser.screenshot("narrow");
}
