"""The proof that no critical point lies outside a covering. See docs/method.md."""
