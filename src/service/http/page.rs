//! The live page, whose files are built into the program.

use axum::Router;
use axum::http::header;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    (
        "/page/style.css",
        "text/css; charset=utf-8",
        include_str!("page/style.css"),
    ),
    ("/page/main.js", SCRIPT, include_str!("page/main.js")),
    ("/page/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/page/dom.js", SCRIPT, include_str!("page/dom.js")),
    (
        "/page/experiments.js",
        SCRIPT,
        include_str!("page/experiments.js"),
    ),
    ("/page/format.js", SCRIPT, include_str!("page/format.js")),
    ("/page/health.js", SCRIPT, include_str!("page/health.js")),
    ("/page/history.js", SCRIPT, include_str!("page/history.js")),
    ("/page/list.js", SCRIPT, include_str!("page/list.js")),
    ("/page/preview.js", SCRIPT, include_str!("page/preview.js")),
    ("/page/query.js", SCRIPT, include_str!("page/query.js")),
    ("/page/service.js", SCRIPT, include_str!("page/service.js")),
    ("/page/why.js", SCRIPT, include_str!("page/why.js")),
];
/// Nothing from outside, nothing inline, and no framing by another site.
const POLICY: &str =
    "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

pub(super) fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    FILES.iter().fold(Router::new(), |routes, &(path, kind, text)| {
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
        ];
        routes.route(path, get(move || std::future::ready((headers, text))))
    })
}
