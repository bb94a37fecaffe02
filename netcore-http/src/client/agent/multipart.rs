//! Forms with files (RFC 7578).

use std::fmt::Write;

use netcore::{Error, Result};

use super::body::Body;
use crate::{InvalidMessage, syntax};

/// A `multipart/form-data` body, for [`Call::multipart`](super::Call::multipart).
///
/// ```no_run
/// use netcore_http::client::{Body, MultipartForm};
///
/// let photo = Body::reader(std::fs::File::open("cat.jpg")?);
/// let form = MultipartForm::new().text("title", "My cat").file("photo", "cat.jpg", "image/jpeg", photo);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug, Default)]
#[must_use]
pub struct MultipartForm(Vec<Field>);

#[derive(Debug)]
struct Field {
    name: String,
    /// The name and the media type of a file.
    file: Option<(String, String)>,
    content: Body,
}

/// As the HTML Standard has browsers do, so that a name cannot end its quotes or its line.
fn escaped(name: &str) -> String {
    name.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A")
}

impl MultipartForm {
    /// A form with no fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a field of text.
    pub fn text(mut self, name: &str, value: impl Into<String>) -> Self {
        self.0.push(Field { name: escaped(name), file: None, content: value.into().into() });
        self
    }

    /// Adds a file. The form has a `Content-Length` if the length of each file is known.
    pub fn file(
        mut self,
        name: &str,
        file_name: &str,
        media_type: &str,
        content: impl Into<Body>,
    ) -> Self {
        let file = Some((escaped(file_name), media_type.into()));
        self.0.push(Field { name: escaped(name), file, content: content.into() });
        self
    }

    /// The `Content-Type` and the body. No content can foresee the boundary.
    pub(super) fn encode(self) -> Result<(String, Body)> {
        let mut random = [0; 16];
        if !netcore::__private::fill_if_simulated(&mut random) {
            getrandom::fill(&mut random).map_err(|error| Error::other(error.to_string()))?;
        }
        let boundary = format!("{:032x}", u128::from_le_bytes(random));
        let mut parts = Vec::new();
        for Field { name, file, content } in self.0 {
            let mut head =
                format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"");
            if let Some((file_name, media_type)) = file {
                if !syntax::is_field_value(media_type.as_bytes()) {
                    return Err(InvalidMessage::HeaderValue("content-type".into()).into());
                }
                write!(head, "; filename=\"{file_name}\"\r\nContent-Type: {media_type}")?;
            }
            parts.extend([(head + "\r\n\r\n").into(), content, "\r\n".into()]);
        }
        parts.push(format!("--{boundary}--\r\n").into());
        Ok((format!("multipart/form-data; boundary={boundary}"), Body::joined(parts)))
    }
}
