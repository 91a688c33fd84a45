//! The demo and its page, in a real browser.

use serde_json::json;

use crate::browser::{Browser, ENTER};
use crate::support::Desk;
use crate::support::process::Running;

const LIST: &str = "#list .name";

fn open_shop(desk: &Desk) -> (Running, Browser) {
    let mut demo = Running::start(&mut desk.command("demo --serve --set http.listen=127.0.0.1:0"));
    let address = demo.says("The shop is open at ");
    let browser = Browser::open(address.split(' ').next().unwrap());
    browser.texts_when(LIST, |list| list.len() == 10);
    (demo, browser)
}

#[test]
fn a_click_goes_through_the_broker_and_changes_the_list() {
    let desk = Desk::new();
    let (demo, browser) = open_shop(&desk);
    for by_keyboard in [false, true] {
        let chosen = browser.texts(LIST).remove(0);
        if by_keyboard {
            browser.press(LIST, ENTER)
        } else {
            browser.click(LIST)
        }
        browser.texts_when("#history .name", |history| history[0] == chosen);
        browser.texts_when(LIST, |list| list.len() == 10 && !list.contains(&chosen));
        assert!(browser.texts("#note")[0].contains("went through the broker"));
    }
    assert_eq!(
        browser.evaluate("document.activeElement.closest('ol').id"),
        "list"
    );
    browser.texts_when("#rejects .name", |rejects| {
        rejects.concat().contains("five stars")
    });
    browser.texts_when("#signals .name", |signals| signals.contains(&"factors".into()));
    browser.texts_when("figcaption b", |readings| {
        readings.iter().all(|it| it.starts_with(char::is_numeric))
    });
    browser.screenshot("wide");

    browser.resize(360, 1900);
    assert_eq!(
        browser.evaluate("document.documentElement.scrollWidth <= innerWidth"),
        true
    );
    browser.screenshot("narrow");
    let outsiders = "performance.getEntriesByType('resource').filter((it) => !it.name.startsWith(origin))";
    assert_eq!(
        (browser.evaluate(outsiders), browser.console()),
        (json!([]), json!([]))
    );
    drop(browser);
    demo.stop();
}

#[test]
fn ids_and_titles_are_shown_as_text() {
    let desk = Desk::new();
    let (mut demo, browser) = open_shop(&desk);
    let (user, title) = ("<b>a/b</b> #1", "<img src=x onerror=alert(1)>");
    let events = json!([{ "op": "item", "item": "<i>,", "title": title }, { "user": user, "item": "<i>," }]);
    let http = demo.http();
    http.post("/events", &events.to_string()).json(200);
    crate::support::process::eventually(|| {
        let items = http.json("/items?item=%3Ci%3E%2C");
        crate::support::process::holds(items["items"][0]["title"] == title, items)
    });
    browser.clear("#user");
    browser.press("#user", &format!("{user}{ENTER}"));
    browser.texts_when("#history .name", |history| history == [title]);
    assert_eq!(browser.texts("main img, main i").len(), 0);
}
