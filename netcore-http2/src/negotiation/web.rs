//! The plug-in that gives the web server HTTP/2.

use std::sync::Arc;

use netcore::Pipeline;
use netcore_http::web::{Application, Protocol};

use super::Offer;
use super::detector::Detector;
use super::plug_in::Http2;
use crate::Http2Options;

impl Protocol for Http2 {
    fn alpn(&self) -> &[&str] {
        &["h2"]
    }

    fn install(&self, pipeline: &mut Pipeline<'_>, application: &Application) {
        Detector::add(pipeline, Arc::new((self.options.clone(), application.clone())));
    }
}

impl Offer for (Http2Options, Application) {
    fn options(&self) -> Http2Options {
        self.0.clone().limits(self.1.limits())
    }

    fn install(&self, pipeline: &mut Pipeline<'_>) {
        self.1.install(pipeline);
    }

    fn uninstall(&self, pipeline: &mut Pipeline<'_>, _: &str) {
        self.1.uninstall(pipeline);
        let _ = pipeline.remove("http");
    }
}
