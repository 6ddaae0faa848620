"""What this package changes in zipline's engine.

`corrections` mends wrong results, with `splits` as its largest part. `cash_flows` follows the cash by asset.
`price_cache` and `idle_days` only save time. All of them reach zipline's private parts through `internals`.
"""
