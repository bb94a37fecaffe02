//! Checks that a decoder's output does not depend on how its input is split.

use std::any::Any;
use std::cell::RefCell;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::rc::Rc;

use super::EmbeddedChannel;
use crate::codec::Decoder;
use crate::{Context, Error, InboundHandler, Pipeline, Result};

/// Feeds the same input to a fresh decoder whole, byte by byte, in batches, and cut in two at
/// many places, and insists on the same messages and errors each time. Each run ends with the end
/// of input, and one run takes its messages by manual reads.
///
/// ```
/// use netcore::codec::LineDecoder;
/// use netcore::testing::DecoderVerifier;
///
/// let verifier = DecoderVerifier::new(|| LineDecoder::new(3));
/// verifier.assert_decodes(b"a\r\nb\n", ["a".into(), "b".into()]);
/// assert!(verifier.decode(b"toolong\n")[0].is_err());
/// ```
#[doc(alias = "ByteToMessageDecoderVerifier")]
pub struct DecoderVerifier<T> {
    initializer: Box<dyn Fn(&mut Pipeline<'_>)>,
    item: PhantomData<fn() -> T>,
}

type Decoded<T> = Vec<Result<T, String>>;

impl<T: Any + Debug + PartialEq> DecoderVerifier<T> {
    /// Verifies the decoders that `make` returns.
    pub fn new<D: Decoder<Item = T> + 'static>(make: impl Fn() -> D + 'static) -> Self {
        Self::for_pipeline(move |pipeline| {
            pipeline.add_last("decoder", make());
        })
    }

    /// Verifies a whole pipeline that turns bytes into messages of type `T`.
    pub fn for_pipeline(initializer: impl Fn(&mut Pipeline<'_>) + 'static) -> Self {
        Self { initializer: Box::new(initializer), item: PhantomData }
    }

    /// Returns what `input` decodes to: its messages and the text of its errors, in order.
    ///
    /// # Panics
    /// If that depends on how the input is split, or if the decoder panics.
    #[track_caller]
    pub fn decode(&self, input: &[u8]) -> Vec<Result<T, String>> {
        const MOST_CUTS: usize = 64;
        let whole = self.run([input], false);
        assert_eq!(self.run([input], true), whole, "with manual reads (left) and whole (right)");
        for size in [1, 2, 3, 7, 64, 1000].into_iter().filter(|size| *size < input.len()) {
            assert_eq!(
                self.run(input.chunks(size), false),
                whole,
                "in pieces of {size} (left) and whole (right)"
            );
        }
        for cut in (1..input.len()).step_by(input.len() / MOST_CUTS + 1) {
            let (front, back) = input.split_at(cut);
            assert_eq!(
                self.run([front, back], false),
                whole,
                "cut at {cut} (left) and whole (right)"
            );
        }
        whole
    }

    /// Asserts that `input` decodes to `expected`, with no error, however it is split.
    ///
    /// # Panics
    /// If it does not.
    #[track_caller]
    pub fn assert_decodes(&self, input: &[u8], expected: impl IntoIterator<Item = T>) {
        assert_eq!(self.decode(input), expected.into_iter().map(Ok).collect::<Decoded<T>>());
    }

    #[track_caller]
    fn run<'a>(&self, pieces: impl IntoIterator<Item = &'a [u8]>, manual: bool) -> Decoded<T> {
        let decoded = Rc::new(RefCell::new(Vec::new()));
        let mut channel = EmbeddedChannel::new(|pipeline| {
            (self.initializer)(pipeline);
            pipeline.add_last("verifier", Collector { decoded: decoded.clone(), manual });
        });
        pieces.into_iter().for_each(|piece| channel.write_inbound_bytes(piece));
        channel.close_input();
        if let Some(stray) = channel.read_inbound::<crate::Message>() {
            panic!("the decoder fired a message of another type: {stray:?}");
        } else if let Some(error) = channel.take_error() {
            panic!("the decoder {error}");
        }
        decoded.take()
    }
}

struct Collector<T> {
    decoded: Rc<RefCell<Decoded<T>>>,
    manual: bool,
}

impl<T: Any> InboundHandler for Collector<T> {
    type Message = T;

    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        if self.manual {
            ctx.pause_reads();
            ctx.channel().read();
        }
        Ok(())
    }

    fn read(&mut self, ctx: &mut Context<'_>, item: T) -> Result<()> {
        self.decoded.borrow_mut().push(Ok(item));
        // Through the loop's queue, so that the decoder really has to stop and resume.
        if self.manual {
            ctx.channel().read();
        }
        Ok(())
    }

    fn error(&mut self, _: &mut Context<'_>, error: Error) -> Result<()> {
        if let Error::Panicked(_) = error {
            return Err(error);
        }
        self.decoded.borrow_mut().push(Err(error.to_string()));
        Ok(())
    }
}

impl<T> Debug for DecoderVerifier<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DecoderVerifier").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use bytes::{Bytes, BytesMut};

    use super::*;

    /// Takes whatever has arrived for a frame.
    struct Greedy;

    impl Decoder for Greedy {
        type Item = Bytes;

        fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Bytes>> {
            assert!(!input.starts_with(b"!"), "a bug");
            Ok(Some(input.split().freeze()))
        }
    }

    #[test]
    #[should_panic(expected = "in pieces of 1")]
    fn a_decoder_that_depends_on_the_split_is_caught() {
        DecoderVerifier::new(|| Greedy).decode(b"ab");
    }

    #[test]
    #[should_panic(expected = "the decoder panicked: a bug")]
    fn a_decoder_that_panics_is_caught() {
        DecoderVerifier::new(|| Greedy).decode(b"!");
    }
}
