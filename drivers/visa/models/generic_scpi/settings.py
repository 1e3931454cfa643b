"""The keys that describe how an instrument talks."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.visa.settings import AnyCase, SettleTime, VisaSettings

LINE_ENDS = {"lf": "\n", "crlf": "\r\n", "cr": "\r", "none": ""}


def one_line(command: str) -> str:
    if not re.fullmatch("[ -~]+", command := command.strip()):
        raise ValueError("a command is one line of ASCII text")
    return command


def _visible(text: str) -> str:
    if not re.fullmatch("[ -~]+", text := text.strip()) or not text.replace("{}", "").strip():
        raise ValueError("write the visible ASCII text that the instrument sends")
    return text


Command = Annotated[str, AfterValidator(one_line)]
Text = Annotated[str, AfterValidator(_visible)]


class Settings(VisaSettings):
    preamble: tuple[Command, ...] = Field(
        (),
        description="Commands sent before the identity is asked, whose answers are dropped. "
        "They must move nothing.",
    )
    identity_query: Command | None = Field(
        "*IDN?",
        description="Asked on connecting and while idle. Its answer must never change. With "
        "`null`, a role's `read` is asked instead.",
    )
    model: str | None = Field(None, description="Text that the identity must hold.")
    setup: tuple[Command, ...] = Field(
        (), description="Commands sent on each new connection. They must move nothing."
    )
    expect: dict[Command, Text] = Field(
        default_factory=dict,
        description="Queries, each with its answer once `setup` is done. They are asked after "
        "every reading and before every move, which any other answer fails.",
    )
    error_query: Command | None = Field(
        "SYST:ERR?", description="Its answer starts with 0 if all is well. `null` if there is none."
    )
    no_error: Text | None = Field(
        None, description="The answer to `error_query` if all is well, if that is not a 0."
    )
    done_query: Command | None = Field(
        None,
        description="A query, such as `*OPC?`, that is repeated until a move is over. It may hold "
        "`{channel}`.",
    )
    done_reply: Text | None = Field(
        None,
        description="Its answer once the move is over. By default 1, `OK`, `DONE` or `READY`.",
    )
    acknowledge: str | None = Field(
        None, description="The answer to every setting, such as `OK`, if settings are answered."
    )
    line_end: Annotated[Literal["lf", "crlf", "cr", "none"], AnyCase] = Field(
        "lf", description="What ends a command: `lf`, `crlf`, `cr` or `none`."
    )
    reply_end: Text | None = Field(
        None,
        description="What ends a reply: `lf`, `cr`, `none` for a pause of `quiet_s`, or any other "
        "text. By default `lf`, or either with `line_end: cr`.",
    )
    echo: bool = Field(False, description="Whether it sends each command back.")
    prompt: Text | None = Field(
        None, description="What it sends last after every command, such as `>` or `Done`."
    )
    quiet_s: float = Field(
        0.05,
        gt=0,
        le=10,
        description="The pause that ends a greeting, an answer to `preamble`, or with "
        "`reply_end: none` any reply.",
    )
    read: Command | None = Field(None, description="`read` for roles that give none.")
    write: Command | None = Field(None, description="`write` for roles that give none.")
    settle_s: SettleTime = 0.0

    @model_validator(mode="after")
    def _has_what_its_keys_need(self) -> Self:
        for key, needed in (
            ("model", "identity_query"),
            ("serial_number", "identity_query"),
            ("no_error", "error_query"),
            ("done_reply", "done_query"),
        ):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} is for the answer to {needed}, and there is none")
        if self.prompt and self.reply_end:
            raise ValueError("the prompt ends every reply: leave reply_end out")
        return self
