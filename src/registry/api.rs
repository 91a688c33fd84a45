//! Fetching a schema with all that it refers to, by Confluent's API or by Apicurio's own.

use std::collections::{BTreeSet, VecDeque};

use foldin_codec::{Definition, Language, MAX_SCHEMA_BYTES, SchemaId};
use foldin_core::event::excerpt;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::http::{self, Failure};
use crate::settings::registry::RegistrySettings;

const MAX_REFERENCES: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
enum Api {
    Confluent,
    Apicurio2,
    Apicurio3,
}

/// One schema, without those that it refers to.
struct Document {
    language: Language,
    text: String,
    references: Vec<Reference>,
}

struct Reference {
    /// What the schema calls it.
    name: String,
    path: String,
}

struct Registry<'a> {
    settings: &'a RegistrySettings,
    base: String,
    api: Api,
}

/// `url` is one of the registry's addresses. Its path tells which API is there.
pub(super) fn fetch(settings: &RegistrySettings, url: &str, id: SchemaId) -> Result<Definition, Failure> {
    let registry = Registry::at(settings, url.trim_end_matches('/'), id)?;
    let Document { language, text, references } = registry.document(&registry.path_of(id)?)?;
    let mut definition = Definition { language, text, references: Vec::new() };
    if language == Language::JsonSchema {
        return Ok(definition);
    }
    // The nearest come first, so where two versions of a type are referred to, the schema's own choice holds.
    let (mut wanted, mut seen) = (VecDeque::from(references), BTreeSet::new());
    while let Some(Reference { name, path }) = wanted.pop_front() {
        if !seen.insert((name.clone(), path.clone())) {
            continue;
        }
        let document = registry.document(&path).map_err(|failure| match failure {
            Failure::Unknown => Failure::Unusable(format!(
                "refers to {}, which the registry lacks",
                excerpt(&name, 80)
            )),
            other => other,
        })?;
        definition.references.push((name, document.text));
        wanted.extend(document.references);
        if seen.len() > MAX_REFERENCES || wanted.len() > MAX_REFERENCES * 100 {
            return Err(Failure::Unusable(format!(
                "has more than {MAX_REFERENCES} references"
            )));
        }
        if definition.size() > MAX_SCHEMA_BYTES {
            return Err(http::too_large());
        }
    }
    Ok(definition)
}

impl<'a> Registry<'a> {
    fn at(settings: &'a RegistrySettings, url: &str, id: SchemaId) -> Result<Self, Failure> {
        let (api, base) = match (url.rsplit_once("/apis/"), id) {
            (Some((_, "registry/v2")), _) => (Api::Apicurio2, url.to_owned()),
            (Some((_, "registry/v3")), _) => (Api::Apicurio3, url.to_owned()),
            // Apicurio's copy of Confluent's API knows no global ids. Versions 2 and 3 both serve this beside it.
            (Some((root, _)), SchemaId::Global(_)) => (Api::Apicurio2, format!("{root}/apis/registry/v2")),
            (None, SchemaId::Global(_)) => {
                return Err(Failure::Unusable(
                    "has an id of Apicurio's, and registry.url does not end in /apis/registry/v2 or v3"
                        .into(),
                ));
            }
            _ => (Api::Confluent, url.to_owned()),
        };
        Ok(Self { settings, base, api })
    }

    /// An id that no registry can hold is not asked for, because the answer would look like that to a wrong path.
    fn path_of(&self, id: SchemaId) -> Result<String, Failure> {
        match (self.api, id) {
            (Api::Confluent, SchemaId::Number(number)) if i32::try_from(number).is_ok() => {
                Ok(format!("/schemas/ids/{id}"))
            }
            (Api::Confluent, SchemaId::Guid(_)) => Ok(format!("/schemas/guids/{id}")),
            (Api::Confluent, _) => Err(Failure::Unknown),
            (_, SchemaId::Number(number)) if i64::try_from(number).is_ok() => {
                Ok(format!("/ids/contentIds/{id}"))
            }
            (_, SchemaId::Global(number)) if i64::try_from(number).is_ok() => {
                Ok(format!("/ids/globalIds/{id}"))
            }
            _ => Err(Failure::Unknown),
        }
    }

    fn document(&self, path: &str) -> Result<Document, Failure> {
        match self.api {
            Api::Confluent => self.confluent_document(path),
            Api::Apicurio2 | Api::Apicurio3 => self.apicurio_document(path),
        }
    }

    fn confluent_document(&self, path: &str) -> Result<Document, Failure> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Answer {
            schema: String,
            schema_type: Option<String>,
            references: Option<Vec<Subject>>,
        }
        #[derive(Deserialize)]
        struct Subject {
            name: String,
            subject: String,
            version: i64,
        }

        let answer: Answer = self.json(path)?;
        let language = match answer.schema_type.as_deref() {
            None | Some("AVRO") => Language::Avro,
            Some("PROTOBUF") => Language::Protobuf,
            Some("JSON") => Language::JsonSchema,
            Some(other) => {
                return Err(Failure::Unusable(format!(
                    "is of the type {}",
                    excerpt(other, 40)
                )));
            }
        };
        let reference = |Subject { name, subject, version }| Reference {
            name,
            // A version that was deleted still reads the records that it wrote.
            path: format!("/subjects/{}/versions/{version}?deleted=true", escaped(&subject)),
        };
        let references = answer.references.into_iter().flatten().map(reference).collect();
        Ok(Document { language, text: answer.schema, references })
    }

    fn apicurio_document(&self, path: &str) -> Result<Document, Failure> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Artifact {
            name: String,
            group_id: Option<String>,
            artifact_id: String,
            version: String,
        }

        let has_content_path = self.api == Api::Apicurio3 && path.starts_with("/groups/");
        let text = self.get(&format!(
            "{path}{}",
            if has_content_path { "/content" } else { "" }
        ))?;
        let artifacts: Vec<Artifact> = self.json(&format!("{path}/references"))?;
        let reference = |Artifact { name, group_id, artifact_id, version }| Reference {
            name,
            path: format!(
                "/groups/{}/artifacts/{}/versions/{}",
                escaped(group_id.as_deref().unwrap_or("default")),
                escaped(&artifact_id),
                escaped(&version)
            ),
        };
        let references = artifacts.into_iter().map(reference).collect();
        Ok(Document { language: Language::of(&text), text, references })
    }

    fn get(&self, path: &str) -> Result<String, Failure> {
        http::get(self.settings, &format!("{}{path}", self.base))
    }

    fn json<T: DeserializeOwned>(&self, path: &str) -> Result<T, Failure> {
        let body = self.get(path)?;
        serde_json::from_str(&body).map_err(|_| {
            let body = excerpt(&body, 100);
            Failure::Misconfigured(format!(
                "its answer, {body}, is not a registry's. Check registry.url"
            ))
        })
    }
}

fn escaped(name: &str) -> String {
    utf8_percent_encode(name, NON_ALPHANUMERIC).to_string()
}
