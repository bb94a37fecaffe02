//! Letting connections in by their address.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net};

use super::admission::{peer_ip, require_listener};
use crate::{Context, Error, InboundHandler, Incoming, Result};

/// The text is neither an IP address nor a network.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not an IP address or a network such as 10.0.0.0/8")]
pub struct InvalidNetwork(String);

impl From<InvalidNetwork> for Error {
    fn from(error: InvalidNetwork) -> Self {
        Self::other(error)
    }
}

/// Refuses connections by their IP address, before they cost a channel. It belongs in a server's
/// [parent pipeline](crate::ServerBootstrap::handler). Clones are cheap.
///
/// The narrowest rule that matches decides, and of two equal ones the denial. A peer that no rule
/// matches, or that has no IP address, gets the default.
///
/// ```
/// use netcore::handler::IpFilter;
///
/// let filter = IpFilter::deny_by_default().allow("10.0.0.0/8")?.deny("10.0.0.13")?;
/// assert!(filter.allows([10, 1, 2, 3].into()));
/// assert!(!filter.allows([10, 0, 0, 13].into()));
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "RuleBasedIpFilter", alias = "IpSubnetFilter")]
pub struct IpFilter {
    rules: Arc<Vec<(IpNet, bool)>>,
    allows_others: bool,
}

impl IpFilter {
    /// Lets in all who are not [denied](Self::deny).
    pub fn allow_by_default() -> Self {
        Self { rules: Arc::default(), allows_others: true }
    }

    /// Lets in only those who are [allowed](Self::allow).
    pub fn deny_by_default() -> Self {
        Self { rules: Arc::default(), allows_others: false }
    }

    /// Allows an address, or a network in CIDR notation.
    ///
    /// # Errors
    /// If it is neither.
    pub fn allow(self, network: &str) -> Result<Self, InvalidNetwork> {
        self.rule(network, true)
    }

    /// Denies an address, or a network in CIDR notation.
    ///
    /// # Errors
    /// If it is neither.
    pub fn deny(self, network: &str) -> Result<Self, InvalidNetwork> {
        self.rule(network, false)
    }

    fn rule(mut self, text: &str, allows: bool) -> Result<Self, InvalidNetwork> {
        let network = parse(text.trim()).ok_or_else(|| InvalidNetwork(text.into()))?;
        Arc::make_mut(&mut self.rules).push((network, allows));
        Ok(self)
    }

    /// Whether `address` is let in: for one that a PROXY header names, for example.
    pub fn allows(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        let matching = self.rules.iter().filter(|(network, _)| network.contains(&address));
        let decisive = matching.max_by_key(|(network, allows)| (network.prefix_len(), !allows));
        decisive.map_or(self.allows_others, |(_, allows)| *allows)
    }
}

fn parse(text: &str) -> Option<IpNet> {
    const MAPPED_PREFIX: u8 = 96;
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok()?;
    match (network.addr().to_canonical(), network.prefix_len().checked_sub(MAPPED_PREFIX)) {
        (IpAddr::V4(mapped), Some(prefix)) => Ipv4Net::new(mapped, prefix).ok().map(IpNet::from),
        _ => Some(network),
    }
}

impl InboundHandler for IpFilter {
    type Message = Incoming;

    fn added(&mut self, ctx: &mut Context<'_>) -> Result<()> {
        require_listener(ctx)
    }

    fn read(&mut self, ctx: &mut Context<'_>, connection: Incoming) -> Result<()> {
        if peer_ip(&connection).map_or(self.allows_others, |ip| self.allows(ip)) {
            ctx.fire_read(connection);
        } else {
            tracing::debug!("the IP filter of {} refused {connection:?}", ctx.channel());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::EmbeddedChannel;

    #[test]
    fn the_narrowest_rule_decides_in_any_order_and_any_spelling() -> Result<()> {
        let filter = IpFilter::allow_by_default().allow("10.1.0.0/16")?.deny(" 10.9.9.9/8 ")?;
        let filter =
            filter.deny("::ffff:10.1.2.0/120")?.deny("2001:DB8::1")?.allow("2001:db8::1")?;
        for (address, allowed) in [
            ("10.0.0.1", false),
            ("::ffff:10.0.0.1", false),
            ("10.1.0.1", true),
            ("10.1.2.3", false),
            ("11.0.0.1", true),
            ("2001:db8::1", false),
        ] {
            assert_eq!(filter.allows(address.parse()?), allowed, "{address}");
        }
        assert_eq!(filter.deny("10.0.0.0/33").unwrap_err(), InvalidNetwork("10.0.0.0/33".into()));
        Ok(())
    }

    #[test]
    fn in_the_wrong_pipeline_it_says_so_and_lets_nothing_through() {
        let mut channel = EmbeddedChannel::with_handler(IpFilter::deny_by_default());
        assert!(channel.take_error().unwrap().to_string().contains("ServerBootstrap::handler"));
        assert!(!channel.is_open());
    }
}
