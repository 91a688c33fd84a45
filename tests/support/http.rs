//! A plain HTTP client, which follows no redirect and uses no proxy.

use serde_json::Value;

#[derive(Clone)]
pub struct Http {
    /// With no slash at the end.
    pub address: String,
    headers: Vec<(&'static str, String)>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: ureq::http::HeaderMap,
    pub text: String,
}

impl Http {
    pub fn at(address: &str) -> Self {
        Self { address: address.trim_end_matches('/').to_owned(), headers: Vec::new() }
    }

    pub fn with_header(&self, name: &'static str, value: &str) -> Self {
        Self { headers: [&self.headers[..], &[(name, value.to_owned())]].concat(), ..self.clone() }
    }

    pub fn request(&self, method: &str, path: &str, body: &str) -> Reply {
        self.try_request(method, path, body).unwrap()
    }

    fn try_request(&self, method: &str, path: &str, body: &str) -> Result<Reply, String> {
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None);
        let request = ureq::http::Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.address));
        let request = self
            .headers
            .iter()
            .fold(request, |request, (name, value)| request.header(*name, value));
        let mut response = agent
            .build()
            .new_agent()
            .run(request.body(body).unwrap())
            .map_err(|error| error.to_string())?;
        let text = response.body_mut().read_to_string().unwrap();
        Ok(Reply { status: response.status().as_u16(), headers: response.headers().clone(), text })
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path, "")
    }

    pub fn post(&self, path: &str, body: &str) -> Reply {
        self.request("POST", path, body)
    }

    /// The answer to a request that must succeed.
    #[track_caller]
    pub fn json(&self, path: &str) -> Value {
        self.get(path).json(200)
    }

    /// The reply of whichever member of a fleet this one sends the client on to.
    pub fn follow(&self, method: &str, path: &str, body: &str) -> Result<Reply, String> {
        let mut reply = self.try_request(method, path, body)?;
        for _ in 0..3 {
            if let Some(location) = reply.headers.get("location") {
                reply = Self::at("").try_request(method, location.to_str().unwrap(), body)?;
            }
        }
        Ok(reply)
    }

    /// The same, once that is the answer of the user's owner.
    #[track_caller]
    pub fn through_redirects(&self, method: &str, path: &str, body: &str) -> Value {
        super::process::eventually(|| {
            let reply = self.follow(method, path, body)?;
            let is_own = reply.status == 200 && !reply.headers.contains_key("foldin-degraded");
            super::process::holds(is_own, &reply.text).map(|()| reply.json(200))
        })
    }

    /// Waits until `/status` passes the test, and returns it.
    #[track_caller]
    pub fn status_when(&self, test: impl Fn(&Value) -> bool) -> Value {
        super::process::eventually(|| {
            let status = self.json("/status");
            if test(&status) {
                Ok(status)
            } else {
                Err(status.to_string())
            }
        })
    }
}

impl Reply {
    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        serde_json::from_str(&self.text).unwrap()
    }

    #[track_caller]
    pub fn is_error(&self, status: u16, phrase: &str) {
        super::assert_says(self.json(status)["error"].as_str().unwrap(), &[phrase]);
    }
}
