//! The stories of http2jp/hpack-test-case, in which fourteen encoders compress real headers.
//!
//! They are looked for in `HPACK_STORIES`, or else in `shared/data/hpack` beside the checkout.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use netcore::BytesMut;
use netcore_http2::hpack::{Decoder, Encoder};

use support::skip;

#[derive(serde::Deserialize)]
struct Story {
    cases: Vec<Case>,
}

#[derive(serde::Deserialize)]
struct Case {
    header_table_size: Option<usize>,
    wire: String,
    headers: Vec<BTreeMap<String, String>>,
}

impl Case {
    fn fields(&self) -> Vec<(Vec<u8>, Vec<u8>)> {
        self.headers
            .iter()
            .flatten()
            .map(|(name, value)| (name.clone().into(), value.clone().into()))
            .collect()
    }

    fn block(&self) -> Vec<u8> {
        (0..self.wire.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&self.wire[at..at + 2], 16).unwrap())
            .collect()
    }
}

fn stories() -> Vec<(PathBuf, Story)> {
    let beside = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/hpack");
    let Ok(encoders) = fs::read_dir(env::var_os("HPACK_STORIES").map_or(beside, PathBuf::from))
    else {
        skip("the HPACK stories are absent; set HPACK_STORIES to their folder");
        return Vec::new();
    };
    let files = encoders
        .flatten()
        .filter_map(|encoder| fs::read_dir(encoder.path()).ok())
        .flatten()
        .flatten();
    let read = |path: PathBuf| {
        serde_json::from_slice(&fs::read(&path).unwrap()).map(|story| (path, story)).unwrap()
    };
    let stories: Vec<_> = files.map(|file| read(file.path())).collect();
    assert!(!stories.is_empty());
    stories
}

#[test]
fn every_story_decodes_to_its_headers() {
    for (path, story) in stories() {
        let mut decoder = Decoder::new(
            story.cases.iter().filter_map(|case| case.header_table_size).fold(4096, usize::max),
        );
        for case in story.cases {
            let mut fields = Vec::new();
            decoder
                .decode(&case.block(), usize::MAX, |name, value| {
                    fields.push((name.to_vec(), value.to_vec()))
                })
                .unwrap();
            assert_eq!(fields, case.fields(), "{}", path.display());
        }
    }
}

#[test]
fn an_independent_decoder_reads_every_story_as_we_encode_it() {
    for (path, story) in stories() {
        let (mut encoder, mut decoder) = (Encoder::new(), loona_hpack::Decoder::new());
        for case in story.cases {
            case.header_table_size.inspect(|size| encoder.set_max_table_size(*size));
            let (fields, mut block) = (case.fields(), BytesMut::new());
            fields.iter().for_each(|(name, value)| encoder.encode(name, value, &mut block));
            assert_eq!(decoder.decode(&block).unwrap(), fields, "{}", path.display());
        }
    }
}
