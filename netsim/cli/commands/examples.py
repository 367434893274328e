from netsim.cli.shell import JsonFlag, finish, start


def command(as_json: JsonFlag = False) -> None:
    """List the shipped scenarios. A SCENARIO argument takes one by its name."""
    import tomllib

    from netsim.api.shipped import shipped_examples

    examples = [
        {"name": name, "description": tomllib.loads(file.read_text("utf-8"))["description"]}
        | {"path": file}
        for name, file in shipped_examples().items()
    ]
    lines = (f"{e['name']:<12}{e['description']}\n{'':<12}{e['path']}" for e in examples)
    finish(start(), {"examples": examples}, "\n".join(lines), as_json=as_json)
