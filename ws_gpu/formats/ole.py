"""Microsoft's container, in which several vendors keep formats of their own."""

OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
OLE_REFUSAL = (
    "this is an OLE container, such as Shimadzu's .spc or JASCO's .jws, which is not read; "
    "export it as text from the instrument's software, or if it is a workbook, name it .xls"
)
