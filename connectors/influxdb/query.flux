from(bucket: "plant")
    |> range(start: -90d)
    |> filter(fn: (r) => r._measurement == "column")
