"""What all outgoing connections share: TLS, proxies, and plain words for their failures."""
