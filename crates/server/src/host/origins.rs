//! Keeps other sites' web pages from using a server through their visitor's browser.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderName, HeaderValue, Method, Uri, Version, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use tonic::Status;
use tower_http::cors::CorsLayer;

use super::gate::refusal;
use crate::Settings;

/// Who can reach the server, which decides the names that it answers to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exposure {
    Loopback,
    /// Beyond loopback, with no key.
    Open,
    /// A page that points its own name here has neither the key nor the certificate.
    Protected,
}

pub struct Origins {
    exposure: Exposure,
    hosts: Vec<String>,
    origins: Vec<HeaderValue>,
}

impl Origins {
    pub fn new(settings: &Settings, listen: &str, exposure: Exposure) -> Result<Self, String> {
        let origin = |text: &String| {
            let text = text.trim_end_matches('/').to_ascii_lowercase();
            // A browser leaves the usual port out.
            let usual_port = if text.starts_with("https:") { ":443" } else { ":80" };
            let text = text.strip_suffix(usual_port).unwrap_or(&text);
            let uri = text.parse::<Uri>().ok();
            let bare = uri.and_then(|it| Some(format!("{}://{}", it.scheme()?, it.authority()?)));
            let origin = bare.filter(|bare| bare == text && !bare.contains('*'));
            origin.and_then(|it| it.parse().ok()).ok_or_else(|| {
                format!("allow_origin {text:?} is not one origin, such as https://app.example:8443")
            })
        };
        let host = |text: &String| {
            let host = host_of(text).filter(|host| !host.contains('*'));
            host.ok_or_else(|| {
                format!("allow_host {text:?} is not one name, such as search.example")
            })
        };
        let mut hosts = settings.allow_host.iter().map(host).collect::<Result<Vec<_>, _>>()?;
        hosts.extend(host_of(listen));
        let origins = settings.allow_origin.iter().map(origin).collect::<Result<_, _>>()?;
        Ok(Self { exposure, hosts, origins })
    }

    pub fn guard(self, mut router: Router) -> Router {
        if !self.origins.is_empty() {
            let id = HeaderName::from_static("x-request-id");
            let cors = CorsLayer::new()
                .allow_origin(self.origins.clone())
                .allow_methods([Method::GET, Method::POST, Method::PATCH, Method::DELETE])
                .allow_headers([header::AUTHORIZATION, header::CONTENT_TYPE, id.clone()])
                .expose_headers([id]);
            router = router.layer(cors);
        }
        router.layer(from_fn_with_state(Arc::new(self), pass))
    }

    fn check(&self, request: &Request) -> Result<(), Status> {
        let named = request.headers().get(header::HOST).map(|it| it.to_str().unwrap_or("?"));
        let named = named.or(request.uri().authority().map(Authority::as_str));
        // No browser speaks HTTP/2 without TLS, so gRPC clients may use any name.
        if self.exposure != Exposure::Protected
            && request.version() != Version::HTTP_2
            && named.is_some_and(|named| !host_of(named).is_some_and(|host| self.answers_to(&host)))
        {
            return Err(Status::permission_denied(
                "the Host header is not a name of this server; allow it with --allow-host",
            ));
        }
        let is_allowed = |origin: &HeaderValue| {
            // Without the scheme, since a proxy in front may have ended TLS.
            let authority = origin.to_str().ok().and_then(|it| Some(it.split_once("://")?.1));
            self.origins.contains(origin)
                || authority.zip(named).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
        };
        match request.headers().get_all(header::ORIGIN).iter().all(is_allowed) {
            true => Ok(()),
            false => Err(Status::permission_denied(
                "pages from that Origin may not call this server; allow it with --allow-origin",
            )),
        }
    }

    /// Names that no stranger's DNS can point here.
    fn answers_to(&self, host: &str) -> bool {
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            || host == "localhost"
            || host.ends_with(".localhost")
            || self.hosts.iter().any(|allowed| allowed == host)
            || (self.exposure == Exposure::Open && !host.contains('.'))
    }
}

fn host_of(authority: &str) -> Option<String> {
    let authority = authority.parse::<Authority>().ok().filter(|it| !it.as_str().contains('@'))?;
    Some(authority.host().to_ascii_lowercase())
}

async fn pass(State(origins): State<Arc<Origins>>, request: Request, next: Next) -> Response {
    let mut response = match origins.check(&request) {
        Ok(()) => next.run(request).await,
        Err(status) => refusal(status, request.headers()),
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Tests cannot listen beyond loopback, so those exposures are checked here.
    #[test]
    fn the_names_that_a_server_answers_to_depend_on_its_exposure() {
        let hosts = ["10.0.0.7:7433", "featherdex:7433", "other.example:7433"];
        for (exposure, expected) in [
            (Exposure::Loopback, [true, false, false]),
            (Exposure::Open, [true, true, false]),
            (Exposure::Protected, [true, true, true]),
        ] {
            let origins = Origins::new(&Settings::default(), "0.0.0.0:7433", exposure).unwrap();
            let request = |host| Request::builder().header(header::HOST, host);
            let passes = |it: axum::http::request::Builder| {
                origins.check(&it.body(Default::default()).unwrap()).is_ok()
            };
            assert_eq!(hosts.map(|host| passes(request(host))), expected);
            assert!(!passes(request(hosts[0]).header(header::ORIGIN, "https://other.example")));
        }
    }
}
