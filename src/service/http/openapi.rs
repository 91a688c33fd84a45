//! The OpenAPI document, made from the routes' own types and comments.

use axum::Json;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, ResponseBuilder, Schema};

use super::degraded::Degraded;
use super::problem::Problem;
use super::{backup, items, lists, prometheus, status, users, writes};

#[derive(OpenApi)]
#[openapi(
    info(title = "foldin", description = "Fresh recommendations, and how the service is doing."),
    paths(
        users::recommendations,
        users::similar,
        users::predictions,
        users::explanation,
        users::history,
        users::recent,
        lists::offered_lists,
        lists::named_list,
        lists::rerank,
        items::for_basket,
        items::trending,
        items::describe,
        items::similar,
        items::audience,
        writes::events,
        writes::retrain,
        backup::backup,
        status::health,
        status::readiness,
        status::status,
        status::timeline,
        prometheus::metrics,
    ),
    components(schemas(Problem, Degraded)),
    security((), ("token" = [])),
)]
struct Document;

pub(super) async fn document() -> Json<utoipa::openapi::OpenApi> {
    let mut document = Document::openapi();
    let token = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", token);
    // Only HTTP adds this field, so the lists' own types do not have it.
    for name in ["List", "NamedList"] {
        if let Some(RefOr::T(Schema::Object(list))) = components.schemas.get_mut(name) {
            list.properties
                .insert("degraded".into(), Ref::from_schema_name("Degraded").into());
        }
    }
    let problem = ResponseBuilder::new()
        .description("What was wrong")
        .content(
            "application/json",
            Content::new(Some(Ref::from_schema_name("Problem"))),
        )
        .build();
    for operation in document
        .paths
        .paths
        .values_mut()
        .flat_map(|path| path.get.iter_mut().chain(&mut path.post))
    {
        operation
            .responses
            .responses
            .insert("default".into(), problem.clone().into());
    }
    Json(document)
}
