//! The server's content codings, which are there only with the feature `compression`.

pub(in crate::web) use chosen::Codings;

#[cfg(feature = "compression")]
mod chosen {
    use netcore::Pipeline;

    use crate::ResponseHead;
    use crate::compression::{CompressionOptions, Compressor, Decompressor};
    use crate::web::WebServer;

    const COMPRESSOR: &str = "web-compressor";
    const DECOMPRESSOR: &str = "web-decompressor";

    #[derive(Default)]
    pub(in crate::web) struct Codings {
        responses: Option<CompressionOptions>,
        max_request_bytes: Option<u64>,
    }

    /// # Compression
    impl WebServer {
        /// Compresses responses, streams and files included. It is off by default.
        pub fn compression(mut self, options: CompressionOptions) -> Self {
            self.codings.responses = Some(options);
            self
        }

        /// Decompresses request bodies in gzip, deflate, brotli or zstd, so that handlers see them
        /// plain. One that inflates past `max_bytes` gets 413, and the usual
        /// [limits](crate::web::Route::max_body_bytes) count the inflated bytes. It is off by
        /// default: a compressed body is then given as it came, and one that is parsed gets 415.
        pub fn accept_compressed(mut self, max_bytes: u64) -> Self {
            self.codings.max_request_bytes = Some(max_bytes);
            self
        }
    }

    impl Codings {
        pub(in crate::web) fn compresses(&self) -> bool {
            self.responses.is_some()
        }

        /// Adds `Vary` to a 200 with a body of `len`, if some clients would get it compressed.
        pub(in crate::web) fn declare_variance(&self, head: &mut ResponseHead, len: u64) {
            if let Some(options) = &self.responses {
                options.prepare(head, Some(len), None);
            }
        }

        pub(in crate::web) fn install(&self, pipeline: &mut Pipeline<'_>) {
            if let Some(options) = &self.responses {
                pipeline.add_last(COMPRESSOR, Compressor::with_options(options));
            }
            if let Some(max_bytes) = self.max_request_bytes {
                pipeline.add_last(DECOMPRESSOR, Decompressor::new(max_bytes));
            }
        }

        pub(in crate::web) fn uninstall(&self, pipeline: &mut Pipeline<'_>) {
            for name in [COMPRESSOR, DECOMPRESSOR] {
                // It is no fault if one is not there.
                let _ = pipeline.remove(name);
            }
        }
    }
}

#[cfg(not(feature = "compression"))]
mod chosen {
    use netcore::Pipeline;

    #[derive(Default)]
    pub(in crate::web) struct Codings {}

    impl Codings {
        pub(in crate::web) fn compresses(&self) -> bool {
            false
        }

        pub(in crate::web) fn declare_variance(&self, _: &mut crate::ResponseHead, _: u64) {}

        pub(in crate::web) fn install(&self, _: &mut Pipeline<'_>) {}

        pub(in crate::web) fn uninstall(&self, _: &mut Pipeline<'_>) {}
    }
}
