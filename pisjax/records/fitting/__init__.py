"""From records to a `System`: their layouts, the estimates, and the replay."""
