//! The live page tells the truth about a service that is frozen, behind, away, fixed in time, or one of a fleet.

use rustix::process::Signal;

use crate::browser::{Browser, ENTER};
use crate::fleet::{clicks, wait_for_balance};
use crate::page::{HISTORY, LIST};
use crate::pipeline::Pipeline;
use crate::support::process::{Running, eventually, free_port, holds};
use crate::support::random_log::Message;
use crate::support::{Desk, planted};

fn is_grey(browser: &Browser, id: &str) -> bool {
    let chain = format!("[document.getElementById('{id}'), document.querySelector('main')]");
    browser.evaluate(&format!(
        "{chain}.some((it) => getComputedStyle(it).filter.includes('grayscale'))"
    )) == true
}

fn is_live(browser: &Browser) {
    browser.texts_when("#health.good", |label| label == ["Live"]);
}

#[test]
fn a_frozen_service_gets_a_warning_and_grey_numbers_until_it_is_back() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&clicks(0..500));
    let mut service = pipeline.run("");
    let browser = Browser::open(&service.http().address);
    browser.texts_when(LIST, |list| list.len() == 10);
    is_live(&browser);

    service.signal(Signal::STOP);
    browser.texts_when("#health.bad", |label| label == ["No answer"]);
    assert!(is_grey(&browser, "totals") && is_grey(&browser, "throughput"));
    // The page has not waited for its request to fail, which takes twelve seconds.
    let warning = browser.says("#warnings", " s old");
    let age = warning
        .split(" s old")
        .next()
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap();
    assert!(age.parse::<u32>().unwrap() < 12, "{warning}");

    service.signal(Signal::CONT);
    is_live(&browser);
    assert!(!is_grey(&browser, "totals"));
    assert_eq!(browser.texts("#warnings"), [""]);

    // No signal freezes the loop alone, so the status is changed on its way.
    browser.evaluate(
        "void (window.fetch = ((real) => async (path, options) => path !== 'status' ? real(path, options) : \
         Response.json({ ...(await (await real(path)).json()), stalled_seconds: 40, catching_up: true, lag: 74754 }))(fetch))",
    );
    browser.says("#warnings", "its loop has not moved for 40 s");
    browser.says(
        "#warnings",
        "Not ready until it has caught up. It has 74,754 records left",
    );
    assert!(is_grey(&browser, "totals"));
}

#[test]
fn lists_that_the_broker_has_not_taken_are_shown_with_the_age_of_the_oldest() {
    let mut pipeline = Pipeline::new();
    pipeline.send(&clicks(0..1));
    let mut service = pipeline.run("--set retrain.enabled=false --set refresh.per_event=0");
    pipeline.settle();
    let (http, topic) = (service.http(), pipeline.topic("recommendations"));
    let browser = Browser::open(&http.address);
    is_live(&browser);

    // No list is small enough for this topic.
    pipeline.admin.configure_and_wait(
        &topic,
        &[("cleanup.policy", "compact"), ("max.message.bytes", "1")],
    );
    pipeline.send(&Vec::from_iter(
        (0..1200).map(|user| Message::click(&format!("u{user}"), "1")),
    ));
    browser.says("#warnings", "has yet to take 1,200 lists. The oldest has waited");
    assert_eq!(browser.texts("#health.bad"), ["Behind"]);
    assert_eq!(browser.texts("#lag b, #backlog b"), ["0", "1,200"]);
    let metrics = http.get("/metrics").text;
    let age = metrics
        .lines()
        .find_map(|line| line.strip_prefix("foldin_oldest_pending_seconds "));
    assert!(age.unwrap().parse::<f64>().unwrap() >= 5.0, "{metrics}");

    pipeline.admin.configure(&topic, &[("cleanup.policy", "compact")]);
    pipeline.settle();
    is_live(&browser);
    http.status_when(|status| status["lists_owed"] == 0 && status["oldest_pending_seconds"] == 0.0);
}

#[test]
fn serve_says_that_it_is_a_fixed_moment_and_a_failed_lookup_shows_nobody_else_s_data() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(500));
    desk.run("train clicks.csv");
    let arguments = format!("serve --set http.listen=127.0.0.1:{}", free_port());
    let mut server = Running::start(&mut desk.command(&arguments));
    server.says("the state as it is at this moment, and nothing later");
    let browser = Browser::open(&server.http().address);
    browser.texts_when(HISTORY, |history| !history.is_empty());
    assert_eq!(browser.texts("#health"), ["A fixed moment"]);
    browser.says("#role", "a user who has since been forgotten is still known");

    server.stop();
    browser.says("#warnings", "does not answer");
    assert!(is_grey(&browser, "answer"));
    browser.clear("#user");
    browser.press("#user", &format!("7{ENTER}"));
    browser.says("#problem", "does not answer");
    assert_eq!(browser.texts("#answer li").len(), 0);

    let mut server = Running::start(&mut desk.command(&arguments));
    let latest = server.http().json("/users/7/history")["items"][0]["item"].take();
    browser.texts_when(HISTORY, |history| {
        history.first().is_some_and(|item| *item == latest)
    });
    browser.texts_when("#problem, #warnings", |texts| texts == ["", ""]);
    eventually(|| holds(!is_grey(&browser, "answer"), "for its colours"));
}

#[test]
fn a_fleet_member_s_page_shows_its_own_users_and_leads_to_the_member_that_has_another() {
    let mut pipeline = Pipeline::new();
    let [mut first, mut second] = ["a", "b"].map(|name| pipeline.member("users", name, ""));
    let mut items = pipeline.member("items", "items", "");
    wait_for_balance(&mut [&mut first, &mut second], 4);
    pipeline.send(&clicks(0..1000));
    pipeline.settle();
    let (first, second) = (first.http(), second.http());

    let browser = Browser::open(&first.address);
    browser.texts_when(HISTORY, |history| !history.is_empty());
    browser.texts_when(LIST, |list| list.len() == 10);
    browser.says("#role", "has the users of partitions");
    is_live(&browser);

    let other = second.json("/users")["users"][0].as_str().unwrap().to_owned();
    eventually(|| {
        holds(
            first.get(&format!("/users/{other}/history")).status == 307,
            &other,
        )
    });
    browser.go(&format!("#list=popular&user={other}"));
    browser.says("#problem", "Another member of the fleet has this user");
    assert_eq!(browser.texts("#answer li").len(), 0);
    browser.click("#problem a");
    let latest = second.json(&format!("/users/{other}/history"))["items"][0]["item"].take();
    browser.texts_when(HISTORY, |history| {
        history.first().is_some_and(|item| *item == latest)
    });
    assert_eq!(
        browser.evaluate("location.href"),
        format!("{}/#list=popular&user={other}", second.address)
    );

    browser.go(&format!("{}/#user={other}", items.http().address));
    browser.says("#role", "item instance");
    browser.texts_when(HISTORY, |history| {
        history.first().is_some_and(|item| *item == latest)
    });
    is_live(&browser);
}
