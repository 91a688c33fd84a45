//! Headless Chromium, driven over WebDriver.

use std::process::Command;

use base64::Engine as _;
use serde_json::{Value, json};

use crate::support::http::Http;
use crate::support::number;
use crate::support::process::{Running, eventually, free_port, holds, pause};

const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";
pub const ENTER: &str = "\u{e007}";

pub struct Browser {
    session: Http,
    _driver: Running,
}

impl Browser {
    pub fn open(address: &str) -> Self {
        let port = free_port();
        let mut driver = Running::start(Command::new("chromedriver").arg(format!("--port={port}")));
        driver.says("started successfully");
        let arguments = [
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
            "--hide-scrollbars",
            "--force-prefers-reduced-motion",
            // With no screen, Chromium would say that it has no mouse.
            "--blink-settings=primaryHoverType=2,availableHoverTypes=2",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ];
        let wanted =
            json!({ "goog:chromeOptions": { "args": arguments }, "goog:loggingPrefs": { "browser": "ALL" } });
        let http = Http::at(&format!("http://127.0.0.1:{port}/session"));
        let started = http
            .post(
                "",
                &json!({ "capabilities": { "alwaysMatch": wanted } }).to_string(),
            )
            .json(200);
        let session = Http::at(&format!(
            "{}/{}",
            http.address,
            started["value"]["sessionId"].as_str().unwrap()
        ));
        let browser = Self { session, _driver: driver };
        browser.resize(1200, 890);
        browser.call("/url", json!({ "url": address }));
        browser
    }

    #[track_caller]
    fn call(&self, path: &str, body: Value) -> Value {
        self.session.post(path, &body.to_string()).json(200)["value"].take()
    }

    pub fn resize(&self, width: u32, height: u32) {
        let metrics = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.call(
            "/goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": metrics }),
        );
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.call(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
    }

    pub fn texts(&self, selector: &str) -> Vec<String> {
        let expression = format!("[...document.querySelectorAll('{selector}')].map((it) => it.textContent)");
        serde_json::from_value(self.evaluate(&expression)).unwrap()
    }

    #[track_caller]
    pub fn texts_when(&self, selector: &str, test: impl Fn(&[String]) -> bool) -> Vec<String> {
        eventually(|| {
            let texts = self.texts(selector);
            holds(test(&texts), (selector, &texts)).map(|()| texts)
        })
    }

    /// Waits until the element holds a phrase, and returns all of its text.
    #[track_caller]
    pub fn says(&self, selector: &str, phrase: &str) -> String {
        self.texts_when(selector, |texts| texts.concat().contains(phrase))
            .concat()
    }

    /// Follows a link, which may be relative.
    pub fn go(&self, link: &str) {
        let address = self.evaluate(&format!("new URL({}, location).href", json!(link)));
        self.call("/url", json!({ "url": address }));
    }

    /// The page may redraw the element between finding it and acting on it, and then nothing has been done.
    #[track_caller]
    fn act_on(&self, selector: &str, action: &str, body: Value) {
        eventually(|| {
            let found = self.call("/element", json!({ "using": "css selector", "value": selector }));
            let path = format!("/element/{}/{action}", found[ELEMENT].as_str().unwrap());
            let reply = self.session.post(&path, &body.to_string());
            holds(reply.status == 200, reply.text)
        });
    }

    /// Sends an event of the mouse to the middle of an element.
    fn mouse(&self, selector: &str, kind: &str, clicks: u32) {
        let area = self.evaluate(&format!(
            "((it) => (it.scrollIntoView({{ block: 'center' }}), it.getBoundingClientRect()))(document.querySelector('{selector}'))"
        ));
        let [x, y] = [("x", "width"), ("y", "height")]
            .map(|(start, size)| number(&area[start]) + number(&area[size]) / 2.0);
        let button = if clicks > 0 { "left" } else { "none" };
        let event = json!({ "type": kind, "x": x, "y": y, "button": button, "clickCount": clicks });
        self.call(
            "/goog/cdp/execute",
            json!({ "cmd": "Input.dispatchMouseEvent", "params": event }),
        );
    }

    pub fn point_at(&self, selector: &str) {
        self.mouse(selector, "mouseMoved", 0);
    }

    /// With a `place` of 2, it is the second half of a double click, however long ago the first was.
    pub fn click_as_part_of_a_series(&self, selector: &str, place: u32) {
        self.point_at(selector);
        self.mouse(selector, "mousePressed", place);
        self.mouse(selector, "mouseReleased", place);
    }

    pub fn click(&self, selector: &str) {
        self.act_on(selector, "click", json!({}));
    }

    pub fn clear(&self, selector: &str) {
        self.act_on(selector, "clear", json!({}));
    }

    pub fn press(&self, selector: &str, keys: &str) {
        self.act_on(selector, "value", json!({ "text": keys }));
    }

    pub fn console(&self) -> Value {
        self.call("/se/log", json!({ "type": "browser" }))
    }

    /// Saved only where `TEST_SCREENSHOT_DIR` names a folder.
    pub fn screenshot(&self, name: &str) {
        let Ok(folder) = std::env::var("TEST_SCREENSHOT_DIR") else {
            return;
        };
        // Long enough for the charts to have something to show.
        pause(20_000);
        let encoded = self.session.json("/screenshot");
        let image = base64::engine::general_purpose::STANDARD
            .decode(encoded["value"].as_str().unwrap())
            .unwrap();
        std::fs::write(format!("{folder}/{name}.png"), image).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.session.request("DELETE", "", "");
    }
}
